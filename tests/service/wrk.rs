//! SIGTERM under the load of `wrk`. With `--nocapture` it prints the figures.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::time::Instant;

use tokio::process::Command;

use crate::common::{SECOND, unstuck};
use crate::server::{Server, signal, until};
use crate::store::Store;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/service/deposits.lua");

#[tokio::test]
#[ignore = "needs wrk"]
async fn stopped_under_wrk_it_has_stored_exactly_what_wrk_counted() {
    assert_eq!(refusals_with("512").await, 0);
    assert!(refusals_with("16").await > 0);
}

/// Loads the server over 32 connections, stops it after two seconds and checks the store.
async fn refusals_with(max_requests: &str) -> usize {
    let store = Store::new();
    let server = Server::start(&store, &["--max-requests", max_requests]).await;
    let log = store.folder().join("wrk.log");
    let began = Instant::now();
    let mut wrk = Command::new("wrk")
        .args(["--threads", "1", "--connections", "32", "--duration", "10m", "--script", SCRIPT])
        .arg(format!("http://{}", server.address))
        .stdout(File::create(&log).unwrap())
        .kill_on_drop(true)
        .spawn()
        .expect("cannot run wrk; install the package `wrk`");

    tokio::time::sleep(2 * SECOND).await;
    until(async || !store.deposits().is_empty()).await;
    let signalled = Instant::now();
    server.stop().await;
    let (seconds, drain) = (began.elapsed().as_secs_f64(), signalled.elapsed());
    signal(&wrk, "INT").await;
    assert!(unstuck(wrk.wait()).await.unwrap().success());

    let log = fs::read_to_string(log).unwrap();
    let lines = |word: &'static str| log.lines().filter_map(move |line| line.strip_prefix(word));
    let count = |word| lines(word).next().unwrap().parse::<usize>().unwrap();
    let (succeeded, refused) = (count("succeeded "), count("refused "));
    let acknowledged: BTreeSet<_> =
        lines("acknowledged ").map(|body| serde_json::from_str(body).unwrap()).collect();
    println!(
        "--max-requests {max_requests}: {succeeded} 2xx ({:.0}/s), {refused} 503 ({:.0}/s), \
         {} deposits stored, {} receipts left for the next start, drained in {drain:.0?}",
        succeeded as f64 / seconds,
        refused as f64 / seconds,
        store.deposits().len(),
        store.receipts_owed(),
    );

    assert_eq!(lines("unexpected ").next(), None);
    assert_eq!(acknowledged.len(), succeeded);
    store.assert_holds_exactly(&acknowledged).await;
    refused
}

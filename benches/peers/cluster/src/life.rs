//! workhive alone: what a move and a death cost a caller, and what many keys cost a host.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use tokio::time::sleep;
use workhive::cluster::Cluster;
use workhive_peers::stats::{median, quantile};

use crate::contenders::workhive::{Counter, join};
use crate::process::{start_nats, start_server};

const LEASE: Duration = Duration::from_secs(3);

/// Calls each of 1,000 keys every 20 ms, for as long as `fault` takes and `then` more. For each key
/// that has moved, gives its longest wait for an answer, in milliseconds.
async fn longest_pauses(
    cluster: &Cluster,
    may_fail: bool,
    then: Duration,
    fault: impl Future<Output = Result<()>>,
) -> Result<Vec<f64>> {
    let is_over = &std::cell::Cell::new(false);
    let callers = (0..1_000).map(|key| async move {
        let (counter, mut longest) = (cluster.entity::<Counter>(key.to_string()), Duration::ZERO);
        let (mut total, mut has_moved) = (0, false);
        sleep(Duration::from_micros(20 * key)).await;
        while !is_over.get() {
            let began = Instant::now();
            let now = loop {
                match counter.add(1).await {
                    Ok(total) => break total,
                    Err(error) => ensure!(may_fail, error),
                }
            };
            // A counter that has moved starts afresh.
            has_moved |= now <= std::mem::replace(&mut total, now);
            longest = longest.max(began.elapsed());
            sleep(Duration::from_millis(20)).await;
        }
        Ok(has_moved.then_some(longest.as_secs_f64() * 1e3))
    });
    let fault = async {
        sleep(Duration::from_millis(50)).await;
        fault.await?;
        sleep(then).await;
        is_over.set(true);
        Ok(())
    };
    Ok(tokio::try_join!(try_join_all(callers), fault)?.0.into_iter().flatten().collect())
}

pub async fn moves(threads: usize, rounds: u64) -> Result<()> {
    let ((_nats, url), folder) = (start_nats().await?, tempfile::tempdir()?);
    let (store, lease) =
        (folder.path().join("store.db").display().to_string(), LEASE.as_secs().to_string());
    let arguments = [&*store, &url, &lease];
    let host = async || anyhow::Ok(start_server("workhive", threads, &arguments).await?.0);
    let (_stays, cluster) = (host().await?, join(&store, Some(&url), LEASE).await?);
    let (mut joins, mut leaves, mut kills) = (Vec::new(), Vec::new(), Vec::new());
    let settle = Duration::from_millis(500);
    longest_pauses(&cluster, false, settle, async { Ok(()) }).await?;
    for _ in 0..rounds {
        let mut other = None;
        let joining = async { host().await.map(|host| other = Some(host)) };
        joins.extend(longest_pauses(&cluster, false, settle, joining).await?);
        // Waiting closes its standard input, on which it leaves.
        let leaving = async { Ok(other.context("it has joined")?.wait().await.map(drop)?) };
        leaves.extend(longest_pauses(&cluster, false, settle, leaving).await?);

        let mut victim = host().await?;
        sleep(settle).await;
        let pauses =
            longest_pauses(&cluster, true, settle, async { Ok(victim.kill().await?) }).await?;
        kills.push(quantile(&pauses, 1.0));
    }
    println!(
        "| the longest wait of a key that moves, ms | median | longest |\n| --- | ---: | ---: |"
    );
    for (what, pauses) in [("a process joins", joins), ("a process leaves", leaves)] {
        println!("| {what} | {:.1} | {:.1} |", median(&pauses), quantile(&pauses, 1.0));
    }
    println!(
        "| a process is killed, with a lease of {LEASE:?} | {:.0} | {:.0} |",
        median(&kills),
        quantile(&kills, 1.0)
    );
    Ok(())
}

pub async fn keys() -> Result<()> {
    const STEP: u64 = 500_000;

    let cluster = &join("sqlite::memory:", None, LEASE).await?;
    cluster.register(|_| Counter::default())?;
    cluster.start().await?;
    println!(
        "| keys so far | new entities a second | peak resident memory, MB |\n| ---: | ---: | ---: |"
    );
    for first in (0..4).map(|step| step * STEP) {
        let began = Instant::now();
        let callers = (0..250).map(|caller| async move {
            for key in (first + caller..first + STEP).step_by(250) {
                ensure!(cluster.entity::<Counter>(key.to_string()).add(key).await? == key);
            }
            Ok(())
        });
        try_join_all(callers).await?;
        let status = std::fs::read_to_string("/proc/self/status")?;
        let peak =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        let peak: f64 = peak.context("the system does not give the peak memory")?.parse()?;
        println!(
            "| {} | {:.0} | {:.0} |",
            first + STEP,
            STEP as f64 / began.elapsed().as_secs_f64(),
            peak / 1e3
        );
    }
    Ok(())
}

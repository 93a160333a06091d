//! The example `cluster`, as the docs run it.

use std::collections::BTreeSet;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::common::{assert_says, example};
use crate::harness::*;

#[test]
fn it_runs_with_no_server() {
    let output = std::process::Command::new(example::build("cluster")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let output = String::from_utf8(output.stdout).unwrap();
    assert_says(&output, "home starts here");
    assert_says(&output, "jobs stops after 3 visits");
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn three_processes_share_the_counters_and_outlive_a_kill() {
    let (program, store) = (example::build("cluster"), Postgres::shared().url());
    in_real_time(async {
        let start = || {
            let mut command = Command::new(&program);
            command
                .args([&store, &NatsServer::shared().url()])
                .stdout(Stdio::piped())
                .kill_on_drop(true)
                .spawn()
                .unwrap()
        };
        let mut processes = Vec::from([start(), start(), start()]);
        let first = processes[0].id().unwrap();
        let mut lines = BufReader::new(processes[0].stdout.take().unwrap()).lines();
        // The processes that a line names, if it has all six counters.
        let mut owners = async || loop {
            let line = lines.next_line().await.unwrap().unwrap();
            let owners = Vec::from_iter(
                line.split(", ").filter_map(|it| it.split_once(" on ")?.1.parse::<u32>().ok()),
            );
            if owners.len() == 6 {
                return BTreeSet::from_iter(owners);
            }
        };
        let victim = loop {
            if let Some(other) = owners().await.into_iter().find(|owner| *owner != first) {
                break other;
            }
        };
        processes.retain(|process| process.id() != Some(victim));
        while owners().await.contains(&victim) {}
    });
}

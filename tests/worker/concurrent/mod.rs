//! Concurrent jobs: how many are under way, how they end, and what their waits do.

mod access;
mod deadlocks;
mod endings;
mod limits;
mod local;

use tokio::time::sleep;
use workhive::{Access, Call, ConcurrentJob};

use crate::support::*;

/// Logs `n`, sleeps a second, and logs `100 + n`.
async fn nap(log: Access<Vec<u32>>, n: u32) -> u32 {
    log.with(|log| log.push(n));
    sleep(SECOND).await;
    log.with(|log| log.push(100 + n));
    n
}

fn napping(worker: &Log, limit: usize, n: u32) -> Call<'_, ConcurrentJob<Vec<u32>, u32, u32>> {
    worker.call_concurrent(limit, n, nap)
}

/// Starts a concurrent job that logs 1 once the gate opens.
async fn gated(worker: &Log) -> (Gate, workhive::Reply<()>) {
    let (gate, latch) = gate();
    let job = worker.call_concurrent(8, latch, async |log, latch| {
        latch.pass().await;
        log.with(|log| log.push(1));
    });
    let reply = job.start();
    (gate.reached().await, reply)
}

//! A worker that logs numbers, and the jobs that most tests send to it.

use workhive::{Reply, Worker};

pub(crate) use crate::common::*;

pub(crate) type Log = Worker<Vec<u32>>;

pub(crate) const NOTHING: [u32; 0] = [];

pub(crate) fn log() -> Log {
    Worker::spawn(Vec::new())
}

pub(crate) fn named(name: &'static str) -> Log {
    Worker::builder().name(name).spawn(Vec::new())
}

pub(crate) fn bounded(capacity: usize) -> Log {
    Worker::builder().capacity(capacity).spawn(Vec::new())
}

pub(crate) fn on_thread() -> Log {
    Worker::builder().spawn_thread(Vec::new).unwrap()
}

/// A busy worker whose only mailbox slot is taken by a job that notes 0.
pub(crate) async fn full() -> (Log, Gate) {
    let worker = bounded(1);
    let gate = occupy(&worker).await;
    worker.call(0, note).try_tell().unwrap();
    (worker, gate)
}

/// A job that logs `n` and returns it.
pub(crate) fn note(log: &mut Vec<u32>, n: u32) -> u32 {
    log.push(n);
    n
}

pub(crate) fn explode<S, I>(_: &mut S, _: I) -> u32 {
    panic!("boom")
}

/// Starts a job on `from` that calls `to` with 1. The reply has the result of that call.
pub(crate) fn relay(from: &Log, to: &Log) -> Reply<Result<u32, workhive::Error>> {
    from.execute_async(to.clone(), async |_, to| to.call(1, note).await)
}

/// As [`relay`], with a job that waits at the gate before it calls.
pub(crate) async fn gated_relay(
    from: &Log,
    to: &Log,
) -> (Gate, Reply<Result<u32, workhive::Error>>) {
    let (gate, latch) = gate();
    let reply = from.execute_async((latch, to.clone()), async |_, (latch, to)| {
        latch.pass().await;
        to.call(1, note).await
    });
    (gate.reached().await, reply)
}

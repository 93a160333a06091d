//! Servers, stores, processes and faults for the tests, none of which outlives them.

mod cluster;
mod db;
mod guard;
mod pgbouncer;
mod process;
mod proxy;
mod work;

use std::task::Poll;

use tokio::runtime::{Builder, Runtime};
use tracing::dispatcher;

pub(crate) use self::cluster::Cluster;
pub(crate) use self::db::{Db, LISTENER, POSTPONED, lock, with_parameter};
pub(crate) use self::guard::Guard;
pub(crate) use self::pgbouncer::PgBouncer;
pub(crate) use self::process::{
    Entry, Fleet, Item, KEY_CONCURRENCY, KEY_RATE, LEASE, Order, Process, Stamp,
};
pub(crate) use self::proxy::{COMMIT, Fault, Proxy};
pub(crate) use self::work::*;
use crate::common::unstuck;
pub(crate) use crate::common::{HOUR, eventually};
use crate::conformance::support::Logs;

/// Runs a test on this thread alone, and fails it if it hangs.
pub(crate) fn run(test: impl Future<Output = ()>) {
    process::serve_if_asked();
    runtime().block_on(unstuck(Box::pin(test)));
}

/// As [`run`], for a test that a busy machine may need more than a minute for.
pub(crate) fn run_long(test: impl Future<Output = ()>) {
    process::serve_if_asked();
    let limited = async { tokio::time::timeout(HOUR / 12, Box::pin(test)).await };
    runtime().block_on(limited).expect("it is stuck");
}

/// As [`run`], and passes the test the lines that it logs.
pub(crate) fn run_logged(test: impl AsyncFnOnce(Logs)) {
    let logs = Logs::new();
    dispatcher::with_default(&logs.clone().subscriber(), || run(test(logs)));
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// Polls `future` at most `polls` times. If it is still pending then, drops it and returns `None`.
pub(crate) async fn dropped_after<F: Future>(mut polls: usize, future: F) -> Option<F::Output> {
    let mut future = std::pin::pin!(future);
    std::future::poll_fn(|cx| {
        polls -= 1;
        match future.as_mut().poll(cx) {
            Poll::Pending if polls == 0 => Poll::Ready(None),
            poll => poll.map(Some),
        }
    })
    .await
}

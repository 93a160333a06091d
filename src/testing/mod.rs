//! Tools for tests. They all work under `#[tokio::test(start_paused = true)]`.
//!
//! A [`Probe`] stands in for an actor and records what it is sent. [`settle`] waits for the workers
//! to run out of things to do. An [`Audit`] fails the test on what nobody noticed. For the
//! scheduler, `TestContext` runs one background worker alone and, with the feature `sqlite-store`,
//! `TestDriver` runs a whole scheduler in memory. With the feature `cluster`, `TestCluster` runs
//! several nodes in one process.
//!
//! This feature also keeps a paused clock from jumping ahead while a thread worker is busy.

mod audit;
#[cfg(feature = "cluster")]
mod cluster;
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
mod context;
#[cfg(feature = "sqlite-store")]
mod driver;
mod probe;

pub use audit::Audit;
#[cfg(feature = "cluster")]
pub use cluster::TestCluster;
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
pub use context::{TestContext, TestContextBuilder};
#[cfg(feature = "sqlite-store")]
pub use driver::TestDriver;
pub use probe::Probe;

use crate::worker::Hive;

/// Returns once every mailbox of this runtime is empty and every worker is idle or has ended, with
/// all that their jobs sent to each other done too.
///
/// It waits for a running job, and for a restart, for as long as they take; a paused clock moves on
/// meanwhile. It does not wait for timers that are not yet due.
///
/// # Panics
///
/// Outside a tokio runtime, or inside a job, whose own worker could never be idle.
///
/// # Examples
///
/// ```
/// use workhive::{Worker, testing::settle};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), workhive::Error> {
/// let (first, second) = (Worker::spawn(()), Worker::spawn(0));
/// first.call(1, |_, n| n).resume_on(&second, |sum, n| *sum += n).tell().await?;
/// settle().await;
/// assert_eq!(second.info().jobs_done(), 1);
/// # Ok(()) }
/// ```
pub async fn settle() {
    assert!(crate::worker::current().is_none(), "`settle` would wait for the job that calls it");
    // Tasks that are ready, such as a timer that has just fallen due, get to send first.
    tokio::task::yield_now().await;
    Hive::current().quiet().await;
}

/// Like `unwrap`, but panics with the readable `Display` form of the error.
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
#[track_caller]
fn unwrap_display<T>(result: Result<T, impl std::fmt::Display>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}

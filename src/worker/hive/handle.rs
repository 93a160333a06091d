//! The handle to a hive.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::shutdown::{Shutdown, ShutdownOptions};
use crate::worker::any::AnyWorker;
use crate::worker::core::{Core, HiveInner};
use crate::worker::observe::{BACKLOG, Events, WorkerInfo};

/// All the workers of one tokio runtime.
///
/// There is nothing to set up or pass around, and tests that run in parallel share nothing. A hive
/// keeps no worker alive. When its runtime shuts down, its workers end as if by
/// [`Terminate::Now`](crate::Terminate::Now); call [`shutdown`](Self::shutdown) first to drain
/// them.
///
/// ```
/// use std::time::Duration;
/// use workhive::{Hive, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let sum = Worker::builder().name("sum").spawn(0);
/// let reply = sum.execute(5, |sum, n| *sum + n);
/// assert_eq!(Hive::current().snapshot()[0].name(), "sum");
///
/// let report = Hive::current().shutdown(Duration::from_secs(10)).await;
/// assert!(report.cut_off().is_empty());
/// assert_eq!(reply.await.unwrap(), 5);
/// # }
/// ```
#[derive(Clone)]
pub struct Hive(pub(super) Arc<HiveInner<Core>>);

impl Hive {
    /// The hive of the current runtime.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn current() -> Self {
        Self::try_current().expect("`Hive::current` must be called inside a tokio runtime")
    }

    /// The hive of the current runtime, or `None` outside one.
    pub fn try_current() -> Option<Self> {
        HiveInner::current().map(Self)
    }

    /// Handles to the workers that have not ended, oldest first.
    pub fn workers(&self) -> Vec<AnyWorker> {
        self.0.list().iter().map(AnyWorker::new).collect()
    }

    /// What each worker is doing, oldest first.
    pub fn snapshot(&self) -> Vec<WorkerInfo> {
        self.0.list().iter().map(|core| core.info()).collect()
    }

    /// Streams what happens from now on.
    pub fn events(&self) -> Events {
        self.0.events.subscribe(BACKLOG)
    }

    /// Drains every worker, and cuts off those that are not done within `deadline`. It takes effect
    /// now, whether or not the future is awaited.
    ///
    /// At first the workers take jobs only from each other, so that work in flight between them can
    /// finish. Once all are idle they stop, the newest first and those with the same type of state
    /// together, so a stop hook can still call the workers that were there before its own. Those
    /// that are set to [stop last](crate::WorkerBuilder::stop_last) follow.
    ///
    /// Meanwhile only jobs and hooks can start workers. A worker that other code spawns is closed
    /// from the beginning and runs no factory or hook, unless it is set to stop last.
    ///
    /// Supervisors are all of one type, so their children stop when the turn of the oldest root
    /// supervisor comes. If a child's stop hook needs a worker that is newer than that supervisor,
    /// make it the child's older sibling, or have it stop last.
    ///
    /// At the deadline, busy workers are terminated, and idle ones get 100 ms for their stop hooks,
    /// all at once, whether or not they have a supervisor. Those that
    /// [stop last](crate::WorkerBuilder::stop_last) then get another 100 ms to drain.
    /// A job that awaits this is itself busy until then, so await it outside the workers.
    pub fn shutdown(&self, deadline: Duration) -> Shutdown {
        self.shutdown_with(ShutdownOptions::new(deadline))
    }

    /// As [`shutdown`](Self::shutdown), with more settings than the deadline.
    pub fn shutdown_with(&self, options: ShutdownOptions) -> Shutdown {
        Shutdown::begin(&self.0, options)
    }

    /// Whether a [`shutdown`](Self::shutdown) has begun and not yet ended. After it, the hive can
    /// be used again.
    pub fn is_shutting_down(&self) -> bool {
        self.0.is_shutting_down()
    }

    /// Resolves when a [`shutdown`](Self::shutdown) begins, or at once if one is under way. That is
    /// how a task that feeds the workers, such as an accept loop, learns to stop.
    ///
    /// It listens from this call on, not from its first poll, and borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// Dropping it changes nothing. A new one misses a shutdown that has already ended, so keep the
    /// same one across the turns of a loop.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::Hive;
    ///
    /// # async fn accept_connections() { std::future::pending().await }
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let stop = Hive::current().shutting_down();
    /// let server = tokio::spawn(async {
    ///     tokio::select! {
    ///         () = accept_connections() => {}
    ///         () = stop => {}
    ///     }
    /// });
    ///
    /// Hive::current().shutdown(Duration::from_secs(5)).await;
    /// server.await.unwrap();
    /// # }
    /// ```
    pub fn shutting_down(&self) -> impl Future<Output = ()> + Send + use<> {
        self.0.shutting_down()
    }

    /// This hive's single `T`, made on first use. Higher layers keep their per-hive data this way.
    pub(crate) fn extension<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        self.0.extension()
    }

    /// Wraps `error` so that it becomes a dead letter unless someone reads it.
    #[cfg(feature = "cluster")]
    pub(crate) fn failure(&self, error: crate::Error) -> crate::reply::DeadLetterGuard {
        self.0.failure(error)
    }
}

#[cfg(feature = "testing")]
impl Hive {
    /// As [`events`](Self::events), for a listener that must miss none.
    pub(crate) fn all_events(&self) -> Events {
        self.0.events.subscribe(tokio::sync::Semaphore::MAX_PERMITS)
    }

    /// Returns after a moment at which no worker had anything to do.
    pub(crate) async fn quiet(&self) {
        self.0.quiet_among(|_| true).await;
    }
}

/// Hives are equal if they belong to the same runtime.
impl PartialEq for Hive {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Hive {}

impl fmt::Debug for Hive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hive").field("runtime", &self.0.runtime.id()).finish_non_exhaustive()
    }
}

//! What the loops of the watcher's task share.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::scheduler::runner::Shared;

pub(super) struct Task {
    pub(super) shared: Arc<Shared>,
    /// Closed once nobody waits any more.
    alive: watch::Sender<()>,
}

impl Task {
    pub(super) fn new(shared: Arc<Shared>, alive: watch::Sender<()>) -> Self {
        Self { shared, alive }
    }

    /// Awaits `wait`, or gives `None` if the calling loop should end. A loop ends only here,
    /// because dropping a read in progress can cost its connection.
    pub(super) async fn idle<T>(&self, wait: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.alive.closed() => None,
            output = wait => Some(output),
        }
    }

    pub(super) async fn sleep(&self, duration: Duration) -> Option<()> {
        if duration.is_zero() { Some(()) } else { self.idle(tokio::time::sleep(duration)).await }
    }
}

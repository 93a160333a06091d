//! The future of a worker's first start.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::core::{Awaited, Core, Status, VictimRank, Watcher};
use super::deadlock::WaitGuard;
use super::exit::Exit;
use crate::error::{Error, ErrorKind};
use crate::park;

/// Resolves when a worker has first started, or has ended without starting. Made by
/// [`Worker::started`](crate::Worker::started), which lists the errors.
///
/// # Cancel safety
///
/// Dropping it changes nothing, and a new one gives the same result.
#[must_use = "this only waits; the worker starts by itself"]
pub struct Started {
    watcher: Watcher,
    wait: WaitGuard,
}

impl Started {
    pub(super) fn new(core: Arc<Core>) -> Self {
        Self { watcher: Watcher::new(core), wait: WaitGuard::default() }
    }

    /// Blocks this thread until the worker has started.
    ///
    /// # Errors
    ///
    /// The same as awaiting it.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> Result<(), Error> {
        park::wait(self)
    }
}

/// `None` while the worker may yet start.
fn outcome(status: &Status<Core>) -> Option<Result<(), Exit>> {
    if status.has_started { Some(Ok(())) } else { status.final_exit().map(Err) }
}

fn never_started(core: &Core, exit: &Exit) -> Error {
    if let Some(error) = exit.error() {
        error.mark_read();
        return error.clone();
    }
    let why =
        if core.config.is_latecomer { "its hive is shutting down" } else { &exit.to_string() };
    core.error(ErrorKind::Terminated, format!("it did not start, because {why}"))
}

impl Future for Started {
    type Output = Result<(), Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { watcher, wait } = self.get_mut();
        if let Poll::Ready(outcome) = watcher.poll(cx.waker(), outcome) {
            wait.end();
            return Poll::Ready(outcome.map_err(|exit| never_started(&watcher.core, &exit)));
        }
        let awaited = || {
            let core = watcher.core.clone();
            Awaited::Custom(core.clone(), Arc::new(move || outcome(&core.status.lock()).is_none()))
        };
        wait.poll(cx, VictimRank::Call, awaited).map(Err)
    }
}

impl fmt::Debug for Started {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Started({})", self.watcher.core.label())
    }
}

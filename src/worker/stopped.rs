//! The future of a worker's end.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::core::{Awaited, Core, Status, VictimRank, Watcher};
use super::deadlock::WaitGuard;
use super::exit::Exit;
use crate::park;

/// Resolves when a worker has ended and its state is dropped, and tells how it ended. Made by
/// [`Worker::stopped`](crate::Worker::stopped) and [`Worker::terminate`](crate::Worker::terminate).
///
/// It does not keep the worker alive, and dropping it changes nothing. When a job awaits it, a call
/// back from the stopping worker fails with [`Deadlock`](crate::ErrorKind::Deadlock); where there
/// is no such call to fail, as when a job awaits its own worker's end, it gives [`Exit::Deadlock`]
/// and logs a warning.
pub struct Stopped {
    watcher: Watcher,
    wait: WaitGuard,
    origin: Origin,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// The library's own wait, for which a deadlock is not logged.
    Library,
    Terminate,
    /// From `Worker::stopped`. Its caller wants the cause, so an error in the exit counts as read.
    Stopped,
}

impl Stopped {
    pub(crate) fn new(core: Arc<Core>) -> Self {
        Self::made_by(Origin::Library, core)
    }

    pub(super) fn made_by(origin: Origin, core: Arc<Core>) -> Self {
        Self { watcher: Watcher::new(core), wait: WaitGuard::default(), origin }
    }

    /// Blocks this thread until the worker has ended.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> Exit {
        park::wait(self)
    }
}

impl Future for Stopped {
    type Output = Exit;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Exit> {
        let Self { watcher, wait, origin } = self.get_mut();
        if let Poll::Ready(exit) = watcher.poll(cx.waker(), Status::final_exit) {
            wait.end();
            exit.error().filter(|_| *origin == Origin::Stopped).inspect(|error| error.mark_read());
            return Poll::Ready(exit);
        }
        let error =
            ready!(wait.poll(cx, VictimRank::LastResort, || Awaited::End(watcher.core.clone())));
        if *origin != Origin::Library {
            // Log the deadlock, since the usual `terminate(..).await;` drops the exit unread.
            let (worker, error) = (watcher.core.name(), error.to_string());
            tracing::warn!(worker, error, "a wait for a worker's end is a deadlock");
        }
        Poll::Ready(Exit::Deadlock(error))
    }
}

impl fmt::Debug for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Stopped({})", self.watcher.core.label())
    }
}

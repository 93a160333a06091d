//! Drives a future of the user's until it ends, panics or is interrupted.

use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;

use crate::error::{Panic, catch};
use crate::mailbox::Interruption;
use crate::worker::core::Core;

/// Why a future did not get to its end.
pub(super) enum Cutoff {
    Panicked(Panic),
    Interrupted(Interruption),
}

pub(super) struct Driven<'a, T> {
    core: &'a Core,
    /// The worker has not taken its mailbox's lock since before this began.
    unsynced: bool,
    stage: Stage<'a, T>,
}

enum Stage<'a, T> {
    Running { future: BoxFuture<'a, T>, polled: bool },
    Stillborn(Panic),
    Over,
}

impl<'a, T> Driven<'a, T> {
    pub(super) fn new(
        core: &'a Core,
        unsynced: bool,
        start: impl FnOnce() -> BoxFuture<'a, T>,
    ) -> Self {
        let stage = catch(start)
            .map_or_else(Stage::Stillborn, |future| Stage::Running { future, polled: false });
        Self { core, unsynced, stage }
    }
}

impl<T> Future for Driven<'_, T> {
    type Output = Result<T, Cutoff>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { core, unsynced, stage } = self.get_mut();
        let Stage::Running { future, polled } = stage else {
            let Stage::Stillborn(panic) = mem::replace(stage, Stage::Over) else {
                unreachable!("the loop does not poll what has ended");
            };
            return Poll::Ready(Err(Cutoff::Panicked(panic)));
        };
        let interruption = |must_ask: bool| {
            (must_ask || core.mailbox.may_be_interrupted())
                .then(|| core.mailbox.interruption())
                .flatten()
        };
        // Asked before the poll too, or a future whose await is ready by now would get past it.
        let result = match mem::replace(polled, true).then(|| interruption(false)).flatten() {
            Some(interruption) => Err(Cutoff::Interrupted(interruption)),
            None => match catch(|| future.as_mut().poll(cx)) {
                Ok(Poll::Ready(output)) => Ok(output),
                Ok(Poll::Pending) => match interruption(mem::take(unsynced)) {
                    Some(interruption) => Err(Cutoff::Interrupted(interruption)),
                    None => return Poll::Pending,
                },
                Err(panic) => Err(Cutoff::Panicked(panic)),
            },
        };
        let ended = mem::replace(stage, Stage::Over);
        Poll::Ready(catch(|| drop(ended)).map_err(Cutoff::Panicked).and(result))
    }
}

//! Polls an async job or a hook until it ends, panics or is interrupted.

use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;
use tokio::task::coop;

use crate::error::{Panic, catch};
use crate::worker::core::Core;
use crate::worker::deadlock::note_progress;
use crate::worker::envelope::CallContext;
use crate::worker::mailbox::Interruption;

/// Why a future did not get to its end.
pub(super) enum Aborted {
    Panicked(Panic),
    Interrupted(Interruption),
}

/// The future is made at the first poll, so that each poll enters the job's span once.
pub(super) struct Abortable<'a, T, F> {
    core: &'a Core,
    context: Option<&'a CallContext>,
    /// The worker has not locked its mailbox since before this future began, so it may have missed
    /// a sender that waits for room.
    unsynced: bool,
    start: Option<F>,
    future: Option<BoxFuture<'a, T>>,
}

impl<'a, T, F: FnOnce() -> BoxFuture<'a, T>> Abortable<'a, T, F> {
    #[inline]
    pub(super) fn new(
        core: &'a Core,
        context: Option<&'a CallContext>,
        unsynced: bool,
        start: F,
    ) -> Self {
        Self { core, context, unsynced, start: Some(start), future: None }
    }

    #[inline]
    fn poll_future(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, Interruption>> {
        match self.start.take() {
            Some(start) => self.future = Some(start()),
            // Check before the poll too, or a future whose await is ready by now would run past
            // that await.
            None => self.core.mailbox.interruption(false).map_or(Ok(()), Err)?,
        }
        let future = self.future.as_mut().expect("the loop does not poll what has ended");
        if let Poll::Ready(output) = future.as_mut().poll(cx) {
            return Poll::Ready(Ok(output));
        }
        if !coop::has_budget_remaining() {
            note_progress();
        }
        let interruption = self.core.mailbox.interruption(mem::take(&mut self.unsynced));
        interruption.map_or(Poll::Pending, |why| Poll::Ready(Err(why)))
    }
}

impl<T, F> Unpin for Abortable<'_, T, F> {}

impl<'a, T, F: FnOnce() -> BoxFuture<'a, T>> Future for Abortable<'a, T, F> {
    type Output = Result<T, Aborted>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        match this.context.filter(|context| context.has_span()) {
            Some(context) => this.poll_in_span(context, cx),
            None => this.poll_guarded(cx),
        }
    }
}

impl<'a, T, F: FnOnce() -> BoxFuture<'a, T>> Abortable<'a, T, F> {
    #[inline(never)]
    fn poll_in_span(
        &mut self,
        context: &CallContext,
        cx: &mut Context<'_>,
    ) -> Poll<Result<T, Aborted>> {
        let _entered = context.enter();
        self.poll_guarded(cx)
    }

    #[inline(always)]
    fn poll_guarded(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, Aborted>> {
        let result = match catch(|| self.poll_future(cx)) {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(result)) => result.map_err(Aborted::Interrupted),
            Err(panic) => Err(Aborted::Panicked(panic)),
        };
        Poll::Ready(catch(|| drop(self.future.take())).map_err(Aborted::Panicked).and(result))
    }
}

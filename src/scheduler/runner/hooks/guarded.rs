//! Calling a hook so that its panics stay inside it.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;

use crate::error::{Error, Panic, catch};

/// A call of a hook. A panic in making, polling or dropping the hook's future is logged, and ends
/// the call.
pub(super) struct GuardedCall(Option<BoxFuture<'static, ()>>);

impl GuardedCall {
    pub(super) fn new(call: impl FnOnce() -> BoxFuture<'static, ()>) -> Self {
        Self(catch(call).map_err(log_panic).ok())
    }
}

impl Future for GuardedCall {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Some(future) = &mut self.0 else { return Poll::Ready(()) };
        catch(|| future.as_mut().poll(cx)).map_err(log_panic).unwrap_or(Poll::Ready(()))
    }
}

impl Drop for GuardedCall {
    fn drop(&mut self) {
        let _ = catch(|| drop(self.0.take())).map_err(log_panic);
    }
}

fn log_panic(panic: Panic) {
    let error = Error::panicked(None, "the hook", panic);
    tracing::error!(error = error.to_string(), "a hook of the scheduler panicked");
}

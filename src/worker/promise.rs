//! A reply that is set by hand.

use std::fmt;
use std::task::{Context, Poll};

use super::deadlock::WaitGuard;
use crate::error::Error;
use crate::reply::{CallMonitor, DeadLetterGuard, Reply, ReplySender, cancelled, oneshot};

/// Makes a [`Reply`] and the [`Promise`] that sets it, with no worker behind them.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let (promise, reply) = workhive::promise();
/// std::thread::spawn(move || promise.set(42));
/// assert_eq!(reply.await?, 42);
/// # Ok(()) }
/// ```
pub fn promise<O>() -> (Promise<O>, Reply<O>) {
    let (sender, receiver) = oneshot::channel();
    (Promise(sender), Reply::pending(receiver, PromiseMonitor(WaitGuard::default())))
}

struct PromiseMonitor(WaitGuard);

impl CallMonitor for PromiseMonitor {
    fn poll_wait_error(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        self.0.poll_outside(cx)
    }

    fn cancel(&mut self) -> Option<Error> {
        Some(cancelled())
    }
}

/// The setter of a [`Reply`], made by [`promise`]. Dropping it unset fails the reply with
/// [`Aborted`](crate::ErrorKind::Aborted).
#[must_use = "dropping a promise fails its reply"]
pub struct Promise<O>(ReplySender<O>);

impl<O> Promise<O> {
    /// Resolves the reply with `value`, which is dropped if nobody holds the reply.
    pub fn set(self, value: O) {
        self.0.send(Ok(value));
    }

    /// Fails the reply with `error`, such as that of a call on which the value depended.
    pub fn fail(self, error: Error) {
        self.0.send(Err(DeadLetterGuard::silent(error)));
    }

    /// Whether the reply was dropped or cancelled, so that nobody needs the value. The reply that
    /// a [deferred](crate::Call::deferred) job returns is dropped soon after its caller has gone.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

impl<O> Unpin for Promise<O> {}

impl<O> fmt::Debug for Promise<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Promise").field("closed", &self.is_closed()).finish()
    }
}

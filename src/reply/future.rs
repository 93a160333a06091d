//! The future of a job's result.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use parking_lot::Mutex;
use smallbox::{SmallBox, smallbox};
use tokio::task::coop;

use super::dead_letter::DeadLetterGuard;
use super::oneshot;
use crate::error::{Error, ErrorKind, catch};
use crate::park;

pub(crate) type ReplySender<O> = oneshot::Sender<Result<O, DeadLetterGuard>>;
pub(crate) type ReplyReceiver<O> = oneshot::Receiver<Result<O, DeadLetterGuard>>;

/// The result of a job that is already on its way.
///
/// Dropping a reply does not cancel its job. If that job fails and nobody reads the error, it
/// becomes a [dead letter](crate::Event::DeadLetter).
///
/// # Panics
///
/// If it is polled again after it has given its result.
///
/// # Cancel safety
///
/// Awaiting `&mut reply` is cancel safe: the result stays in the reply until a poll returns it.
///
/// # Examples
///
/// ```
/// use workhive::Worker;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let worker = Worker::spawn(0_u32);
/// let first = worker.execute(1, |sum, n| { *sum += n; *sum });
/// let second = worker.execute(2, |sum, n| { *sum += n; *sum });
/// assert_eq!((second.await?, first.await?), (3, 1));
/// # Ok(()) }
/// ```
pub struct Reply<O> {
    /// Locked only by methods that take `&self`; polling needs no lock.
    state: Mutex<ReplyState<O>>,
}

enum ReplyState<O> {
    Pending {
        receiver: ReplyReceiver<O>,
        monitor: SmallBox<dyn CallMonitor, [usize; 16]>,
        polled: bool,
    },
    Lazy(Box<dyn FnOnce() -> O + Send>),
    Ready(Result<O, DeadLetterGuard>),
    Taken,
}

/// A reply's view of the job behind it: the deadline, deadlock detection and cancelling.
pub(crate) trait CallMonitor: Send {
    /// Whether the result may well come sooner than a thread could go to sleep and be woken.
    fn is_imminent(&self) -> bool {
        false
    }

    /// Polled while there is no result. Ready when the wait should be given up.
    fn poll_wait_error(&mut self, cx: &mut Context<'_>) -> Poll<Error>;

    /// Withdraws or aborts the job, as far as that is still possible. Gives the reply's error if no
    /// result will come.
    fn cancel(&mut self) -> Option<Error>;
}

/// The error for a channel that gave no output: `None` means that its sender was dropped.
#[cold]
pub(crate) fn read_failure(failure: Option<DeadLetterGuard>) -> Error {
    let broken = "the promise was dropped before its value was set";
    failure
        .map_or_else(|| Error::new(ErrorKind::Aborted, None, broken), DeadLetterGuard::into_error)
}

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, None, "the reply was cancelled")
}

impl<O> Reply<O> {
    /// A reply that already has its value.
    #[must_use]
    pub fn ready(value: O) -> Self {
        Self::at(ReplyState::Ready(Ok(value)))
    }

    /// A reply that runs `function(input)` when it is first awaited, on the task that awaits it.
    /// A panic fails the reply with [`ErrorKind::Panicked`].
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let reply = workhive::Reply::lazy(6, |n| n * 7);
    /// assert_eq!(reply.await?, 42);
    /// # Ok(()) }
    /// ```
    #[must_use = "a lazy reply does nothing until it is awaited"]
    pub fn lazy<I: Send + 'static>(input: I, function: fn(I) -> O) -> Self
    where
        O: 'static,
    {
        Self::at(ReplyState::Lazy(Box::new(move || function(input))))
    }

    #[inline]
    pub(crate) fn pending(receiver: ReplyReceiver<O>, monitor: impl CallMonitor + 'static) -> Self {
        Self::at(ReplyState::Pending { receiver, monitor: smallbox!(monitor), polled: false })
    }

    pub(crate) fn failed(failure: DeadLetterGuard) -> Self {
        Self::at(ReplyState::Ready(Err(failure)))
    }

    /// Whether a poll would give the result without running anything.
    pub(crate) fn is_resolved(&mut self) -> bool {
        match self.state.get_mut() {
            ReplyState::Pending { receiver, .. } => receiver.is_ready(),
            state => matches!(state, ReplyState::Ready(_)),
        }
    }

    #[inline]
    fn at(state: ReplyState<O>) -> Self {
        Self { state: Mutex::new(state) }
    }

    /// Withdraws the job if it has not begun, and stops it at its next await if it is async. The
    /// reply then gives [`ErrorKind::Cancelled`].
    ///
    /// A sync job that has begun runs to its end, and a result that exists is kept, so await the
    /// reply to learn what happened. A withdrawn job gives up its place in the mailbox, and its
    /// input, when its turn comes. If a [deferred](crate::Call::deferred) job has returned, the
    /// reply that it returned is dropped.
    ///
    /// ```
    /// use workhive::{ErrorKind, Worker};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let worker = Worker::spawn(());
    /// let reply = worker.execute_async((), async |_, ()| std::future::pending::<()>().await);
    /// reply.cancel();
    /// assert_eq!(reply.await.unwrap_err().kind(), ErrorKind::Cancelled);
    /// # }
    /// ```
    pub fn cancel(&self) {
        let mut state = self.state.lock();
        let error = match &mut *state {
            ReplyState::Pending { receiver, monitor, .. } if !receiver.is_ready() => {
                // A watched channel belongs to a deferred job that has returned.
                monitor.cancel().or_else(|| receiver.is_watched().then(cancelled))
            }
            ReplyState::Lazy(_) => Some(cancelled().never_ran_if(true)),
            _ => None,
        };
        let Some(error) = error else { return };
        let before =
            mem::replace(&mut *state, ReplyState::Ready(Err(DeadLetterGuard::silent(error))));
        drop(state);
        if let ReplyState::Pending { receiver, .. } = &before
            && let Some(waker) = receiver.take_waker()
        {
            waker.wake();
        }
    }

    /// Blocks this thread until the result is there. It is for plain threads, `spawn_blocking` and
    /// sync jobs on thread workers.
    ///
    /// # Errors
    ///
    /// The same as awaiting the reply.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks, as tokio's `blocking_` methods do.
    #[track_caller]
    pub fn wait(self) -> Result<O, Error> {
        park::wait(self)
    }
}

impl<O> ReplyState<O> {
    #[inline]
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<O, Error>> {
        if let Self::Pending { receiver, monitor, polled } = self {
            if !mem::replace(polled, true) && !receiver.is_ready() && monitor.is_imminent() {
                park::spin_for_result(|| receiver.is_ready());
            }
            // Only a ready result uses the task's budget. A pending reply is polled even with no
            // budget left, or deadlock detection would take it for a reply that is no longer
            // awaited.
            let budget =
                if receiver.is_ready() { Some(ready!(coop::poll_proceed(cx))) } else { None };
            let result = match Pin::new(receiver).poll(cx) {
                Poll::Ready(Some(Ok(output))) => Ok(output),
                Poll::Ready(failure) => Err(read_failure(failure.and_then(Result::err))),
                Poll::Pending => Err(ready!(monitor.poll_wait_error(cx))),
            };
            budget.inspect(coop::RestoreOnPending::made_progress);
            *self = Self::Taken;
            return Poll::Ready(result);
        }
        ready!(coop::poll_proceed(cx)).made_progress();
        Poll::Ready(self.take())
    }

    fn take(&mut self) -> Result<O, Error> {
        match mem::replace(self, Self::Taken) {
            Self::Ready(outcome) => outcome.map_err(DeadLetterGuard::into_error),
            Self::Lazy(function) => {
                catch(function).map_err(|panic| Error::panicked(None, "a lazy reply", panic))
            }
            Self::Pending { .. } | Self::Taken => panic!("a reply was polled after it resolved"),
        }
    }
}

impl<O> Future for Reply<O> {
    type Output = Result<O, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().state.get_mut().poll(cx)
    }
}

impl<O> Unpin for Reply<O> {}

impl<O> fmt::Debug for Reply<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match &*self.state.lock() {
            ReplyState::Pending { receiver, .. } if !receiver.is_ready() => "pending",
            ReplyState::Pending { .. } | ReplyState::Ready(_) => "ready",
            ReplyState::Lazy(_) => "lazy",
            ReplyState::Taken => "taken",
        };
        write!(f, "Reply({state})")
    }
}

//! The ways to wait for a lock, written once for every kind of lock.

use std::error::Error;
use std::fmt;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pin_project_lite::pin_project;
use tokio::task::coop::unconstrained;

use crate::park::{self, Deadline};

pin_project! {
    /// A request for a lock: `.await` it in a task, or [`wait`](Self::wait) for it on a thread.
    ///
    /// The request joins the lock's queue when it is first polled or waited for. Tasks and threads
    /// share that queue and are served in the order they joined it.
    ///
    /// # Cancel safety
    ///
    /// Dropping the request gives up its place in the queue. If the lock had just been handed to
    /// it, the lock passes to the next in line.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::sync::MutexLock;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), workhive::sync::LockTimeout> {
    /// let total = MutexLock::new(0);
    /// *total.lock().await += 1;
    /// *total.lock().timeout(Duration::from_secs(1)).await? += 1;
    /// assert_eq!(*total.lock().await, 2);
    /// # Ok(())
    /// # }
    /// ```
    #[must_use = "the lock is not taken until you `.await` this or call `.wait()`"]
    pub struct Acquire<F> {
        #[pin]
        request: F,
    }
}

impl<F: Future> Acquire<F> {
    pub(super) fn new(request: F) -> Self {
        Self { request }
    }

    /// Blocks this thread until it has the lock.
    ///
    /// This is for plain threads, thread workers and `spawn_blocking`. It needs no runtime.
    ///
    /// # Panics
    ///
    /// Panics in async context, even if the lock is free. Use `.await` there.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::sync::MutexLock;
    ///
    /// let names = MutexLock::new(Vec::new());
    /// names.lock().wait().push("Ada");
    /// assert_eq!(names.with_lock(|names| names.len()).wait(), 1);
    /// ```
    #[track_caller]
    pub fn wait(self) -> F::Output {
        park::assert_may_block();
        park::wait(self)
    }

    /// Gives up if the lock is not had within `limit` of joining its queue.
    ///
    /// The limit is measured on tokio's clock and covers only the wait, not the time that the lock
    /// is then held. A free lock is taken even with a limit of zero.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::sync::MutexLock;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() {
    /// let printer = MutexLock::new(());
    /// let _busy = printer.lock().await;
    /// assert!(printer.lock().timeout(Duration::from_secs(30)).await.is_err());
    /// # }
    /// ```
    pub fn timeout(self, limit: Duration) -> AcquireTimeout<F> {
        AcquireTimeout { request: Some(self.request), deadline: None, limit }
    }
}

impl<F: Future> Future for Acquire<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        self.project().request.poll(cx)
    }
}

impl<F> fmt::Debug for Acquire<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acquire").finish_non_exhaustive()
    }
}

pin_project! {
    /// A request for a lock that gives up after a time, made by [`Acquire::timeout`].
    ///
    /// # Errors
    ///
    /// Resolves to [`LockTimeout`] if the limit passes first. By then it has left the queue.
    ///
    /// # Panics
    ///
    /// Awaiting a busy lock panics outside a tokio runtime with timers enabled.
    ///
    /// # Cancel safety
    ///
    /// Dropping the request gives up its place in the queue.
    #[must_use = "the lock is not taken until you `.await` this or call `.wait()`"]
    pub struct AcquireTimeout<F> {
        // `None` once timed out.
        #[pin]
        request: Option<F>,
        // `None` until the lock is found busy.
        deadline: Option<Deadline>,
        limit: Duration,
    }
}

impl<F: Future> AcquireTimeout<F> {
    /// Blocks this thread until it has the lock or the limit passes.
    ///
    /// A thread that has entered a runtime, as thread workers and `spawn_blocking` have, follows
    /// that runtime's clock, paused or not. Any other thread follows the system's. The limit holds
    /// even while the runtime is stalled or after it has shut down.
    ///
    /// # Errors
    ///
    /// Returns [`LockTimeout`] if the limit passes first.
    ///
    /// # Panics
    ///
    /// Panics in async context, even if the lock is free. Use `.await` there.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::sync::MutexLock;
    ///
    /// let printer = MutexLock::new(());
    /// let _busy = printer.lock().wait();
    /// assert!(printer.lock().timeout(Duration::from_millis(1)).wait().is_err());
    /// ```
    #[track_caller]
    pub fn wait(self) -> Result<F::Output, LockTimeout> {
        park::assert_may_block();
        park::wait(self)
    }
}

impl<F: Future> Future for AcquireTimeout<F> {
    type Output = Result<F::Output, LockTimeout>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let limit = *this.limit;

        let request = this.request.as_mut().as_pin_mut();
        let mut request = request.expect("this lock request has already timed out; make a new one");
        if let Poll::Ready(output) = request.as_mut().poll(cx) {
            return Poll::Ready(Ok(output));
        }

        if this.deadline.is_none() {
            *this.deadline = park::now(None).checked_add(limit).map(Deadline::new);
        }
        ready!(this.deadline.as_mut().map_or(Poll::Pending, |deadline| deadline.poll(None, cx)));

        // Try once more without the task's budget: tokio does not check the lock for a task that is
        // due to yield.
        if let Poll::Ready(output) = pin!(unconstrained(request)).poll(cx) {
            return Poll::Ready(Ok(output));
        }

        // A caller may keep this future pinned. Left in the queue, the request would be handed
        // the lock and never pass it on.
        this.request.set(None);
        Poll::Ready(Err(LockTimeout { limit }))
    }
}

impl<F> fmt::Debug for AcquireTimeout<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AcquireTimeout").field("limit", &self.limit).finish_non_exhaustive()
    }
}

/// The error of a lock request whose [time-out](Acquire::timeout) passed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LockTimeout {
    limit: Duration,
}

impl fmt::Display for LockTimeout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the lock was still busy after {:?}; look for a guard that is held too long",
            self.limit
        )
    }
}

impl Error for LockTimeout {}

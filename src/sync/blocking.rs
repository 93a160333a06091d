//! Drives a lock request on a thread that may block.
//!
//! tokio's own blocking forms take no time-out, and `Handle::block_on` needs a runtime.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

/// Blocks until `request` is ready.
#[track_caller]
pub(super) fn wait<F: Future>(request: F) -> F::Output {
    assert_may_block();
    let mut request = pin!(request);
    loop {
        match poll_here(request.as_mut()) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

/// Blocks until `request` is ready, or gives `None` once `limit` has passed on tokio's clock.
#[track_caller]
pub(super) fn wait_timeout<F: Future>(request: F, limit: Duration) -> Option<F::Output> {
    assert_may_block();
    let Some(deadline) = Instant::now().checked_add(limit) else {
        return Some(wait(request));
    };
    let mut request = pin!(request);
    let mut alarm = None;
    loop {
        if let Poll::Ready(output) = poll_here(request.as_mut()) {
            return Some(output);
        }
        let left = deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return None;
        }
        // The clock alone decides. The alarm wakes us when a paused clock jumps, and the timed
        // park does when no runtime is there to ring it.
        alarm = alarm.or_else(|| Alarm::set(deadline));
        thread::park_timeout(left);
    }
}

/// Panics if this thread is driving async tasks.
///
/// tokio has no public test for that, but each of its blocking calls makes one.
#[track_caller]
fn assert_may_block() {
    drop(tokio::sync::Mutex::new(()).blocking_lock());
}

/// Polls `request` with a waker that unparks this thread.
fn poll_here<F: Future>(mut request: Pin<&mut F>) -> Poll<F::Output> {
    // A free lock is taken without allocating a waker.
    let mut poll = |waker: &Waker| request.as_mut().poll(&mut Context::from_waker(waker));
    match poll(Waker::noop()) {
        Poll::Pending => poll(&Arc::new(Unpark(thread::current())).into()),
        ready => ready,
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Unparks this thread at a deadline on the runtime's clock, unless dropped first.
///
/// It is a task because a `Sleep` polled here would panic if the runtime shut down meanwhile.
struct Alarm(JoinHandle<()>);

impl Alarm {
    /// Gives `None` on a thread that has entered no runtime.
    fn set(deadline: Instant) -> Option<Self> {
        let runtime = Handle::try_current().ok()?;
        let sleeper = thread::current();
        Some(Self(runtime.spawn(async move {
            sleep_until(deadline).await;
            sleeper.unpark();
        })))
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.abort();
    }
}

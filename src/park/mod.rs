//! Blocking a plain thread on a future: how thread workers sleep and how `wait` waits.

#[cfg_attr(not(feature = "testing"), path = "free_clock.rs")]
mod clock;
mod deadline;
mod linger;

use std::cell::{Cell, OnceCell};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

pub(crate) use clock::ClockGuard;
pub(crate) use deadline::{Deadline, now};
pub(crate) use linger::linger_for_result;

use self::linger::Linger;

thread_local! {
    static PARKER: OnceCell<Arc<Parker>> = const { OnceCell::new() };
    /// While `block_on` polls, how long it may then sleep.
    static PATIENCE: Cell<Option<Duration>> = const { Cell::new(None) };
}

struct Parker {
    thread: Thread,
    woken: AtomicBool,
    clock: ClockGuard,
}

impl Parker {
    fn new(clock: ClockGuard) -> Arc<Self> {
        Arc::new(Self { thread: thread::current(), woken: AtomicBool::new(false), clock })
    }

    fn park(&self, patience: Duration) {
        while !self.woken.swap(false, Ordering::Acquire) {
            self.clock.release_unless(|| self.woken.load(Ordering::Acquire));
            if patience < Duration::MAX {
                thread::park_timeout(patience);
                return self.clock.hold();
            }
            thread::park();
        }
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.woken.store(true, Ordering::Release);
        self.clock.hold();
        self.thread.unpark();
    }
}

/// Runs a thread worker's whole life, with `clock` held whenever the thread is not asleep.
/// `alert` tells callers that it is likely to be awake.
pub(crate) fn host(clock: ClockGuard, alert: &AtomicBool, life: impl Future<Output = ()>) {
    let parker = PARKER.with(|cell| cell.get_or_init(|| Parker::new(clock)).clone());
    let mut linger = Linger::default();
    block_on(&parker, life, || linger.wait(&parker.woken, alert));
    parker.clock.retire();
}

/// Blocks until `future` is ready. Panics where that would block an async task.
#[track_caller]
pub(crate) fn wait<F: Future>(future: F) -> F::Output {
    let fresh = || Parker::new(ClockGuard::none());
    let parker = PARKER.try_with(|cell| cell.get_or_init(fresh).clone());
    let parker = parker.unwrap_or_else(|_| fresh());
    let output = block_on(&parker, future, assert_may_block);
    // This may be a job on a thread worker, whose own wake-up the wait has used.
    parker.woken.store(true, Ordering::Release);
    output
}

/// Panics if this thread drives async tasks. Only tokio knows, and a blocking call is the way to
/// ask.
#[track_caller]
pub(crate) fn assert_may_block() {
    drop(tokio::sync::Mutex::new(()).blocking_lock());
}

/// Whether the future that is being polled has a blocked thread behind it, not a task.
#[inline]
pub(crate) fn is_blocking() -> bool {
    PATIENCE.get().is_some()
}

/// If a blocked thread is polling, has it poll again within `limit` of real time, and says so.
fn poll_again_within(limit: Duration) -> bool {
    PATIENCE.replace(PATIENCE.get().map(|other| other.min(limit))).is_some()
}

fn block_on<F: Future>(
    parker: &Arc<Parker>,
    future: F,
    mut before_sleep: impl FnMut(),
) -> F::Output {
    /// A wait can be nested in a job that is being polled, and can panic.
    struct Outer(Option<Duration>);

    impl Drop for Outer {
        fn drop(&mut self) {
            PATIENCE.set(self.0);
        }
    }

    let _outer = Outer(PATIENCE.get());
    let waker = Waker::from(parker.clone());
    let mut future = pin!(future);
    loop {
        PATIENCE.set(Some(Duration::MAX));
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        before_sleep();
        parker.park(PATIENCE.get().unwrap_or(Duration::MAX));
    }
}

//! Blocking a plain thread on a future: how thread workers sleep and how `wait` waits.

use std::cell::{Cell, OnceCell};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use super::clock::ClockGuard;
use super::spin::AdaptiveSpin;

thread_local! {
    static PARKER: OnceCell<Arc<Parker>> = const { OnceCell::new() };
    /// `Some` while `block_on` polls: how long the thread may sleep after this poll.
    static PARK_TIMEOUT: Cell<Option<Duration>> = const { Cell::new(None) };
    static IN_WAIT: Cell<bool> = const { Cell::new(false) };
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

    fn park(&self, timeout: Duration) {
        while !self.woken.swap(false, Ordering::Acquire) {
            self.clock.release_unless(|| self.woken.load(Ordering::Acquire));
            if timeout < Duration::MAX {
                thread::park_timeout(timeout);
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
/// `is_spinning` tells callers that the thread is likely to be awake.
pub(crate) fn run_thread_worker(
    clock: ClockGuard,
    is_spinning: &AtomicBool,
    task: impl Future<Output = ()>,
) {
    let parker = PARKER.with(|cell| cell.get_or_init(|| Parker::new(clock)).clone());
    let mut spin = AdaptiveSpin::default();
    block_on(&parker, false, task, || spin.wait(&parker.woken, is_spinning));
    parker.clock.disable();
}

/// Blocks until `future` is ready. Panics where that would block an async task.
#[track_caller]
pub(crate) fn wait<F: Future>(future: F) -> F::Output {
    let fresh = || Parker::new(ClockGuard::none());
    let parker = PARKER.try_with(|cell| cell.get_or_init(fresh).clone());
    let parker = parker.unwrap_or_else(|_| fresh());
    // A future that has woken itself, for example to confirm a deadlock, does not block.
    let is_woken = || parker.woken.load(Ordering::Acquire);
    let output = block_on(&parker, true, future, || {
        if !is_woken() {
            assert_may_block();
        }
    });
    // The caller may be a job on a thread worker, and the wait may have consumed a wake-up meant
    // for that worker. Put it back.
    parker.woken.store(true, Ordering::Release);
    output
}

/// Panics if this thread drives async tasks. Only tokio knows that, and it tells only by panicking
/// in a blocking call.
#[track_caller]
pub(crate) fn assert_may_block() {
    drop(tokio::sync::Mutex::new(()).blocking_lock());
}

/// Whether the current future is polled by a blocked thread, not by a task.
#[inline]
pub(crate) fn is_blocking() -> bool {
    PARK_TIMEOUT.get().is_some()
}

/// Whether [`wait`] polls the current future, even if that is inside a job on a thread worker.
#[inline]
pub(crate) fn is_in_wait() -> bool {
    IN_WAIT.get()
}

/// If a blocked thread is polling, has it poll again within `limit` of real time.
pub(super) fn poll_again_within(limit: Duration) {
    PARK_TIMEOUT.set(PARK_TIMEOUT.get().map(|other| other.min(limit)));
}

fn block_on<F: Future>(
    parker: &Arc<Parker>,
    is_wait: bool,
    future: F,
    mut before_sleep: impl FnMut(),
) -> F::Output {
    /// Restores the thread locals on drop: a wait can be nested in a job that is being polled, and
    /// can panic.
    struct Outer(Option<Duration>, bool);

    impl Drop for Outer {
        fn drop(&mut self) {
            PARK_TIMEOUT.set(self.0);
            IN_WAIT.set(self.1);
        }
    }

    let _outer = Outer(PARK_TIMEOUT.get(), IN_WAIT.replace(is_wait));
    let waker = Waker::from(parker.clone());
    let mut future = pin!(future);
    loop {
        PARK_TIMEOUT.set(Some(Duration::MAX));
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        before_sleep();
        parker.park(PARK_TIMEOUT.get().unwrap_or(Duration::MAX));
    }
}

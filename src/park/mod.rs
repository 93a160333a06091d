//! Blocking a plain thread on a future: how thread workers sleep and how `wait` waits.

#[cfg_attr(not(feature = "testing"), path = "free_clock.rs")]
mod clock;
mod deadline;

use std::cell::{Cell, OnceCell};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

pub(crate) use clock::ClockGuard;
pub(crate) use deadline::{Deadline, now};

/// Putting a thread to sleep and waking it takes a good part of this. So one whose last wait was
/// shorter stays awake for this long, yielding its processor to whoever wants it.
const BRIEF: Duration = Duration::from_micros(30);

thread_local! {
    static PARKER: OnceCell<Arc<Parker>> = const { OnceCell::new() };
    /// While `block_on` polls, how long it may then sleep.
    static PATIENCE: Cell<Option<Duration>> = const { Cell::new(None) };
}

struct Parker {
    thread: Thread,
    woken: AtomicBool,
    /// The last wait was over within `BRIEF`.
    brisk: AtomicBool,
    clock: ClockGuard,
}

impl Parker {
    fn new(clock: ClockGuard) -> Arc<Self> {
        Arc::new(Self {
            thread: thread::current(),
            woken: AtomicBool::new(false),
            brisk: AtomicBool::new(false),
            clock,
        })
    }

    fn park(&self, patience: Duration) {
        let began = Instant::now();
        if self.brisk.load(Ordering::Relaxed) {
            while !self.woken.load(Ordering::Relaxed) && began.elapsed() < BRIEF {
                thread::yield_now();
            }
        }
        self.sleep(patience);
        self.brisk.store(began.elapsed() < BRIEF, Ordering::Relaxed);
    }

    fn sleep(&self, patience: Duration) {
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
pub(crate) fn host(clock: ClockGuard, life: impl Future<Output = ()>) {
    let parker = PARKER.with(|cell| cell.get_or_init(|| Parker::new(clock)).clone());
    block_on(&parker, life, || {});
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

fn block_on<F: Future>(parker: &Arc<Parker>, future: F, before_sleep: impl Fn()) -> F::Output {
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

//! Blocking a plain thread on a future: how thread workers sleep and how `wait` waits.

#[cfg_attr(not(feature = "testing"), path = "free_clock.rs")]
mod clock;

use std::cell::{Cell, OnceCell};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

pub(crate) use clock::ClockGuard;

thread_local! {
    static PARKER: OnceCell<Arc<Parker>> = const { OnceCell::new() };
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

    fn park(&self, patience: Option<Duration>) {
        while !self.woken.swap(false, Ordering::Acquire) {
            self.clock.release_unless(|| self.woken.load(Ordering::Acquire));
            match patience {
                None => thread::park(),
                Some(limit) => {
                    thread::park_timeout(limit);
                    return self.clock.hold();
                }
            }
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
    // Only tokio knows whether this thread drives tasks, and its blocking calls are the way to ask.
    let output = block_on(&parker, future, || drop(tokio::sync::Mutex::new(()).blocking_lock()));
    // This may be a job on a thread worker, whose own wake-up the wait has used.
    parker.woken.store(true, Ordering::Release);
    output
}

/// Asks the `wait` that is polling, if any, to poll again within `limit` of real time. A deadline
/// needs this where nobody drives the runtime's timers.
pub(crate) fn poll_again_within(limit: Duration) {
    PATIENCE.set(Some(PATIENCE.get().map_or(limit, |other| other.min(limit))));
}

fn block_on<F: Future>(parker: &Arc<Parker>, future: F, before_sleep: impl Fn()) -> F::Output {
    let waker = Waker::from(parker.clone());
    let mut future = pin!(future);
    let outer_patience = PATIENCE.take();
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            PATIENCE.set(outer_patience);
            return output;
        }
        before_sleep();
        parker.park(PATIENCE.take());
    }
}

//! One tokio timer for many deadlines.
//!
//! Nearly no deadline is reached, so a timer for each would be put into the runtime's wheel only to
//! be taken out again. Instead each thread keeps one timer, and a deadline that is no earlier than
//! that timer subscribes to it. When the timer fires it wakes its subscribers, and the few whose
//! deadline is still ahead then get a timer of their own.

use std::cell::RefCell;
use std::mem;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use slab::Slab;
use tokio::runtime;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};

use crate::spin_lock::SpinLock;

thread_local! {
    static LATEST: RefCell<Option<Arc<SharedTimer>>> = const { RefCell::new(None) };
}

struct SharedTimer {
    runtime: runtime::Id,
    at: Instant,
    state: SpinLock<State>,
}

struct State {
    /// Tokio's timer. The waker that it wakes is the `SharedTimer`.
    sleep: Option<Pin<Box<Sleep>>>,
    subscribers: Slab<Waker>,
    /// The timer stays set even without subscribers, for later deadlines to join.
    is_kept: bool,
    /// The timer has fired or was given up.
    is_over: bool,
}

/// A deadline's place among the subscribers of a timer.
pub(super) struct Subscription {
    timer: Arc<SharedTimer>,
    key: usize,
}

impl Subscription {
    /// Joins this thread's timer, if that belongs to `runtime` and fires no later than `deadline`.
    #[inline]
    pub(super) fn join(runtime: runtime::Id, deadline: Instant, waker: &Waker) -> Option<Self> {
        let suits = |timer: &&Arc<SharedTimer>| timer.runtime == runtime && timer.at <= deadline;
        let timer = LATEST.try_with(|latest| latest.borrow().as_ref().filter(suits).cloned());
        timer.ok()??.subscribe(waker)
    }

    /// Starts a timer on the current runtime, which later deadlines of this thread may join. Gives
    /// `None` if it has fired already.
    #[cold]
    pub(super) fn start(runtime: runtime::Id, deadline: Instant, waker: &Waker) -> Option<Self> {
        let mut sleep = Box::pin(sleep_until(deadline));
        // A paused clock jumps to the next timer, even to one that nobody waits for.
        let is_kept = !is_clock_paused();
        let state = State { sleep: None, subscribers: Slab::new(), is_kept, is_over: false };
        let timer = Arc::new(SharedTimer { runtime, at: deadline, state: SpinLock::new(state) });
        let own_waker = Waker::from(timer.clone());
        if pin!(unconstrained(&mut sleep)).poll(&mut Context::from_waker(&own_waker)).is_ready() {
            return None;
        }
        let subscription = timer.clone().subscribe(waker)?;
        timer.update(|state| state.sleep = Some(sleep));
        if let Ok(Some(replaced)) = LATEST.try_with(|latest| latest.replace(Some(timer))) {
            replaced.update(|state| state.is_kept = false);
        }
        Some(subscription)
    }

    /// Ready if the timer has fired, or belongs to another runtime, which may have shut down.
    pub(super) fn poll(&self, runtime: runtime::Id, waker: &Waker) -> Poll<()> {
        let mut spare = waker.clone();
        let mut state = self.timer.state.lock();
        match state.subscribers.get_mut(self.key) {
            Some(known) if self.timer.runtime == runtime => mem::swap(known, &mut spare),
            _ => return Poll::Ready(()),
        }
        Poll::Pending
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let _waker = self.timer.update(|state| state.subscribers.try_remove(self.key));
    }
}

impl SharedTimer {
    #[inline]
    fn subscribe(self: Arc<Self>, waker: &Waker) -> Option<Subscription> {
        let waker = waker.clone();
        let mut state = self.state.lock();
        if state.is_over {
            return None;
        }
        let key = state.subscribers.insert(waker);
        drop(state);
        Some(Subscription { timer: self, key })
    }

    /// Applies `change`, and drops tokio's timer if nothing needs it any more.
    #[inline]
    fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        state.is_over |= !state.is_kept && state.subscribers.is_empty();
        let _sleep = if state.is_over { state.sleep.take() } else { None };
        drop(state);
        result
    }
}

impl Wake for SharedTimer {
    fn wake(self: Arc<Self>) {
        let subscribers = self.update(|state| {
            state.is_over = true;
            mem::take(&mut state.subscribers)
        });
        subscribers.into_iter().for_each(|(_, waker)| waker.wake());
    }
}

/// Whether tokio's clock stands still while the system's moves.
fn is_clock_paused() -> bool {
    let (before, system) = (Instant::now(), std::time::Instant::now());
    while system.elapsed().is_zero() && Instant::now() == before {
        std::hint::spin_loop();
    }
    Instant::now() == before
}

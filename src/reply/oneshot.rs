//! A channel for one value, in one allocation and with ends of one word each.
//!
//! The `oneshot` crate (0.2.1) frees its channel under the sender if a polled receiver is dropped
//! just as the value comes, which any time-out or `select!` can do. Tokio's has a sender that takes
//! two words in an `Option`, and those come out of the room for a job's input.

use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use crate::loom::{Arc, AtomicBool, Mutex};

#[inline]
pub(crate) fn channel<T>() -> (Sender<T>, Receiver<T>) {
    channel_that_wakes(None)
}

/// A channel whose receiver starts with `waker` registered, as if it had been polled.
#[inline(always)]
pub(crate) fn channel_that_wakes<T>(waker: Option<Waker>) -> (Sender<T>, Receiver<T>) {
    let slot = Mutex::new(ManuallyDrop::new(Slot { value: None, waker, on_close: None }));
    let shared =
        Arc::new(Shared { slot, ended: AtomicBool::new(false), closed: AtomicBool::new(false) });
    (Sender(shared.clone()), Receiver(Some(shared)))
}

struct Shared<T> {
    /// The sender and the receiver empty the slot themselves. Since it has no destructor, it is
    /// written straight into its allocation.
    slot: Mutex<ManuallyDrop<Slot<T>>>,
    /// The sender has sent or is gone. Written under the lock.
    ended: AtomicBool,
    /// The receiver is gone. Written under the lock.
    closed: AtomicBool,
}

/// A value or waker that is taken out must be dropped after the lock is released.
struct Slot<T> {
    value: Option<T>,
    waker: Option<Waker>,
    /// The waker of a [`CloseWatch`], for as long as there is one. Boxed, since that is rare.
    on_close: Option<Box<Waker>>,
}

impl<T> Shared<T> {
    fn is_closed(&self) -> bool {
        let _slot = self.slot.lock();
        self.closed.load(Ordering::Relaxed)
    }
}

/// Tells the sender's side when the receiver is dropped.
pub(crate) struct CloseWatch<T>(Arc<Shared<T>>);

/// A [`CloseWatch`] without the type of its channel.
pub(crate) trait Caller: Send + Sync {
    fn is_gone(&self) -> bool;

    fn poll_gone(&self, cx: &Context<'_>) -> Poll<()>;
}

impl<T: Send> Caller for CloseWatch<T> {
    fn is_gone(&self) -> bool {
        self.0.is_closed()
    }

    fn poll_gone(&self, cx: &Context<'_>) -> Poll<()> {
        let mut spare = cx.waker().clone();
        let mut slot = self.0.slot.lock();
        if let Some(known) = &mut slot.on_close {
            mem::swap(&mut **known, &mut spare);
        }
        if self.0.closed.load(Ordering::Relaxed) { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl<T> Drop for CloseWatch<T> {
    fn drop(&mut self) {
        let _waker = self.0.slot.lock().on_close.take();
    }
}

pub(crate) struct Sender<T>(Arc<Shared<T>>);

impl<T> Sender<T> {
    /// Drops `value` if the receiver is gone.
    #[inline(always)]
    pub(crate) fn send(self, value: T) {
        let waker = self.end(&mut Some(value));
        // Drop before the wake-up, so that the receiver holds the only reference and needs no lock.
        drop(self);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// A channel has at most one watch at a time.
    pub(crate) fn watch(&self) -> CloseWatch<T> {
        let waker = Box::new(Waker::noop().clone());
        self.0.slot.lock().on_close = Some(waker);
        CloseWatch(self.0.clone())
    }

    #[inline]
    fn end(&self, value: &mut Option<T>) -> Option<Waker> {
        let mut slot = self.0.slot.lock();
        if !self.0.closed.load(Ordering::Relaxed) {
            mem::swap(&mut slot.value, value);
        }
        self.0.ended.store(true, Ordering::Relaxed);
        slot.waker.take()
    }
}

impl<T> Drop for Sender<T> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.ended.load(Ordering::Relaxed)
            && let Some(waker) = self.end(&mut None)
        {
            waker.wake();
        }
    }
}

/// Gives the value, or `None` if the sender was dropped, and then releases the channel.
pub(crate) struct Receiver<T>(Option<Arc<Shared<T>>>);

impl<T> Receiver<T> {
    #[inline]
    pub(crate) fn is_ready(&self) -> bool {
        self.0.as_ref().is_none_or(|shared| shared.ended.load(Ordering::Relaxed))
    }

    /// Whether the sender's side has a [`CloseWatch`].
    pub(crate) fn is_watched(&self) -> bool {
        self.0.as_ref().is_some_and(|shared| shared.slot.lock().on_close.is_some())
    }

    /// Takes back the waker of the last poll, so that the sender does not wake it.
    pub(crate) fn take_waker(&self) -> Option<Waker> {
        self.0.as_ref()?.slot.lock().waker.take()
    }
}

impl<T> Unpin for Receiver<T> {}

impl<T> Future for Receiver<T> {
    type Output = Option<T>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let shared = match self.0.take().map(Arc::try_unwrap) {
            Some(Ok(alone)) => return Poll::Ready(alone.slot.into_inner().value.take()),
            Some(Err(shared)) => self.0.insert(shared),
            None => return Poll::Ready(None),
        };
        let mut slot = shared.slot.lock();
        if !shared.ended.load(Ordering::Relaxed) {
            let is_known = slot.waker.as_ref().is_some_and(|known| known.will_wake(cx.waker()));
            let _stale = if is_known { None } else { slot.waker.replace(cx.waker().clone()) };
            drop(slot);
            return Poll::Pending;
        }
        let value = slot.value.take();
        drop(slot);
        self.0 = None;
        Poll::Ready(value)
    }
}

impl<T> Drop for Receiver<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(shared) = &self.0 {
            let mut slot = shared.slot.lock();
            shared.closed.store(true, Ordering::Relaxed);
            let _unread = (slot.value.take(), slot.waker.take());
            let on_close = slot.on_close.take();
            drop(slot);
            if let Some(waker) = on_close {
                waker.wake();
            }
        }
    }
}

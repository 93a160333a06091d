//! Holding a place in the mailbox before there is a job in it: as a waiter, or by reservation.
//!
//! A sender that finds the mailbox full joins the waitlist, is granted a place when it comes first,
//! and is then removed, whether it has pushed or given up. A granted place counts as used until
//! then, so nobody can overtake the waiter, and a waiter that gives up passes its place on.

use std::mem;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};

use super::queue::{Admission, Mailbox, Phase, Priority, PushGuard, Signal, TrySendError};
use super::waitlist::WaiterKey;
use crate::error::WorkerId;
use crate::loom::fence;

impl<T> Mailbox<T> {
    pub(crate) fn add_waiter(&self, priority: Priority, is_worker: bool) -> WaiterKey {
        self.change(|queue, wakes| {
            let key = queue.cold().waitlist.add(priority == Priority::Urgent, is_worker);
            self.set(queue, Signal::WAITERS, true);
            // Pairs with the worker's fence: either the worker sees the waiter, or this thread sees
            // the place that the worker freed.
            fence(SeqCst);
            self.wake_waiters(queue, wakes);
            key
        })
    }

    /// Ready once the waiter has a place, or the mailbox has closed.
    pub(crate) fn poll_waiter(&self, key: WaiterKey, waker: &Waker) -> Poll<()> {
        let mut spare = waker.clone();
        let mut queue = self.queue.lock();
        let Some(known) = queue.cold().waitlist.waker_mut(key) else { return Poll::Ready(()) };
        mem::swap(known, &mut spare);
        Poll::Pending
    }

    /// Whether the waiter needs the worker to take another job. Free places are granted first,
    /// since the worker may have missed the waiter when it took a job without a fence.
    pub(crate) fn is_waiting(&self, key: WaiterKey) -> bool {
        self.change(|queue, wakes| {
            self.wake_waiters(queue, wakes);
            queue.cold().waitlist.waker_mut(key).is_some()
        })
    }

    /// Must be called exactly once for each waiter.
    pub(crate) fn remove_waiter(&self, key: WaiterKey) {
        let _waker = self.change(|queue, wakes| {
            let waker = queue.cold().waitlist.remove(key);
            if waker.is_none() {
                queue.used -= 1;
            }
            self.wake_waiters(queue, wakes);
            waker
        });
    }

    /// Keeps a place for an output of `upstream`, until `admit_reserved` or `release`.
    #[inline(always)]
    pub(crate) fn reserve(
        &self,
        admission: Admission,
        upstream: WorkerId,
    ) -> Result<(), TrySendError> {
        self.admit(admission)?.queue.cold().reservations.add(upstream);
        Ok(())
    }

    /// Uses a reserved place. That is refused only if the worker will run nothing more.
    #[inline(always)]
    pub(crate) fn admit_reserved(&self, upstream: WorkerId) -> Option<PushGuard<'_, T>> {
        let mut queue = self.queue.lock();
        queue.cold().reservations.remove(upstream);
        (queue.phase < Phase::Stopping).then_some(PushGuard { mailbox: self, queue })
    }

    /// Moves a reservation to another upstream worker.
    pub(crate) fn reassign(&self, from: WorkerId, to: WorkerId) {
        let mut queue = self.queue.lock();
        let reservations = &mut queue.cold().reservations;
        reservations.remove(from);
        reservations.add(to);
    }

    /// Gives up a reserved place.
    pub(crate) fn release(&self, upstream: WorkerId) {
        self.change(|queue, wakes| {
            queue.cold().reservations.remove(upstream);
            queue.used -= 1;
            self.wake_waiters(queue, wakes);
            if queue.phase == Phase::Draining && !queue.has_reservations() {
                wakes.worker |= mem::take(&mut queue.parked);
            }
        });
    }

    /// The upstream workers that must run another job before this worker can drain, sorted.
    pub(crate) fn upstream_ids(&self) -> Vec<WorkerId> {
        let queue = self.queue.lock();
        let cold = queue.cold.iter().filter(|_| queue.phase < Phase::Stopping);
        cold.flat_map(|cold| cold.reservations.upstream_ids()).collect()
    }
}

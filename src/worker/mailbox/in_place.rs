//! Letting a caller run its job on the state of an idle `in_place` worker.
//!
//! The worker parks its state here before it sleeps, and must reclaim it before it does anything
//! else. While a caller has the state checked out, the worker counts as busy: senders queue their
//! jobs without waking it, and the caller wakes it when it returns the state.

use std::mem;
use std::sync::atomic::Ordering::Release;

use super::queue::{ErasedState, JobSeq, Mailbox, Phase, Signal};

impl<T> Mailbox<T> {
    pub(crate) fn park_state(&self, state: ErasedState) {
        self.queue.lock().cold().in_place.state = Some(state);
    }

    /// Takes the parked state back. If a caller has it, gives `None`, and the worker is woken when
    /// the caller returns it.
    pub(crate) fn reclaim_state(&self) -> Option<ErasedState> {
        let mut queue = self.queue.lock();
        let slot = &mut queue.cold().in_place;
        slot.wanted = slot.state.is_none();
        slot.state.take()
    }

    /// Gives the state if a job that was sent now would run at once.
    #[inline]
    pub(crate) fn checkout_state(&self) -> Option<ErasedState> {
        let mut queue = self.queue.lock();
        if !queue.parked || queue.phase != Phase::Open || self.signals() != Signal::NONE {
            return None;
        }
        let slot = &mut queue.cold.as_mut()?.in_place;
        let state = slot.state.take()?;
        slot.checkouts += 1;
        self.running.store(JobSeq::in_place(slot.checkouts).0, Release);
        queue.parked = false;
        Some(state)
    }

    /// `needs_worker` says that the worker has something to do even if nothing was sent meanwhile.
    #[inline]
    pub(crate) fn return_state(&self, state: ErasedState, needs_worker: bool) {
        self.end_run();
        // The state of a worker that has ended is dropped here, after the lock is released.
        let _unwanted = self.change(|queue, wakes| {
            if queue.phase == Phase::Ended {
                return Some(state);
            }
            let slot = &mut queue.cold().in_place;
            slot.state = Some(state);
            let wanted = mem::take(&mut slot.wanted);
            let has_work = !queue.jobs.is_empty()
                || self.signals() != Signal::NONE
                || queue.phase >= Phase::Draining;
            if needs_worker || wanted || has_work {
                wakes.worker = true;
            } else {
                queue.parked = true;
                queue.wake_idle_watchers(wakes);
            }
            None
        });
    }
}

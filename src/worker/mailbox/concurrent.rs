//! The mailbox's count of concurrent jobs. The worker keeps the jobs themselves.
//!
//! A concurrent job that waits for its limit still holds a place, so that the capacity bounds those
//! too. While there are any, waiting or under way, the worker is neither idle nor drained.

use std::mem;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::queue::{EvictReason, JobSeq, Mailbox, Queue, Signal};
use crate::error::Error;

impl<T> Mailbox<T> {
    /// Must be called before `end_run` for a job that begins, so that a cancellation finds the job
    /// either running or under way.
    #[inline]
    pub(crate) fn set_under_way(&self, count: usize) {
        self.under_way.store(count.try_into().unwrap_or(u32::MAX), Release);
    }

    pub(crate) fn under_way(&self) -> usize {
        self.under_way.load(Acquire) as usize
    }

    /// Takes back the place of the job that was just taken. A sender may have got that place in
    /// between, so the mailbox can be one job over its capacity.
    pub(crate) fn hold_place(&self, seq: JobSeq) {
        let mut queue = self.queue.lock();
        queue.used += 1;
        queue.cold().held.insert(seq, None);
    }

    /// Gives the reason if the job was withdrawn, and so must not begin.
    pub(crate) fn release_held_place(&self, seq: JobSeq) -> Option<EvictReason> {
        self.change(|queue, wakes| {
            queue.used -= 1;
            self.wake_waiters(queue, wakes);
            queue.cold().held.remove(&seq).flatten()
        })
    }

    pub(super) fn withdraw_held(&self, queue: &mut Queue<T>, seq: JobSeq, reason: Option<Error>) {
        let cold = queue.cold();
        cold.held.entry(seq).or_default().get_or_insert(EvictReason::Withdrawn(reason));
        cold.cancelled_concurrent.push(seq);
        self.set(queue, Signal::CANCELLED_CONCURRENT, true);
    }

    /// Marks a concurrent job as running, for one poll.
    #[inline]
    pub(crate) fn resume(&self, seq: JobSeq) {
        self.running.store(seq.0, Release);
    }

    #[inline]
    pub(crate) fn take_cancelled(&self) -> Vec<JobSeq> {
        if !self.signals().has(Signal::CANCELLED_CONCURRENT) {
            return Vec::new();
        }
        self.take_cancelled_locked(&mut self.queue.lock())
    }

    pub(super) fn take_cancelled_locked(&self, queue: &mut Queue<T>) -> Vec<JobSeq> {
        self.set(queue, Signal::CANCELLED_CONCURRENT, false);
        mem::take(&mut queue.cold().cancelled_concurrent)
    }

    #[inline]
    pub(super) fn has_concurrent_jobs(&self, queue: &Queue<T>) -> bool {
        self.under_way() > 0 || queue.cold.as_ref().is_some_and(|cold| !cold.held.is_empty())
    }
}

//! Everything that is not sending or taking a job: counting handles, closing, withdrawing a job,
//! and reading the mailbox's state.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use std::task::{Poll, Waker};

use super::queue::{JobSeq, Mailbox, Phase, Queue, Signal, WakeList};
use crate::error::Error;
use crate::loom::fence;

/// Why the worker must drop the future that it is polling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// The worker is being stopped.
    Aborted,
    /// The job's sender cancelled it.
    Cancelled,
}

impl<T> Mailbox<T> {
    #[inline]
    pub(crate) fn add_handle(&self) {
        self.handles.fetch_add(1, Relaxed);
    }

    /// Adds a handle unless the last one has been dropped.
    pub(crate) fn upgrade_handle(&self) -> bool {
        self.handles.fetch_update(Relaxed, Relaxed, |n| (n > 0).then_some(n + 1)).is_ok()
    }

    #[inline]
    pub(crate) fn drop_handle(&self) {
        if self.handles.fetch_sub(1, AcqRel) == 1 {
            self.advance_phase(Phase::Draining);
        }
    }

    /// Moves on to `phase`, unless the mailbox is that far already.
    pub(crate) fn advance_phase(&self, phase: Phase) {
        self.change(|queue, wakes| self.advance(queue, wakes, phase));
    }

    /// Refuses all further jobs, and says whether any queued job is left to evict.
    pub(crate) fn close_final(&self) -> bool {
        self.change(|queue, wakes| {
            self.advance(queue, wakes, Phase::Stopping);
            self.queued(queue) > 0
        })
    }

    fn advance(&self, queue: &mut Queue<T>, wakes: &mut WakeList, phase: Phase) {
        if queue.phase >= phase {
            return;
        }
        queue.phase = phase;
        self.wake_waiters(queue, wakes);
        if phase >= Phase::Draining {
            queue.parked = false;
        }
        // Wake even a worker that is not parked: it may be waiting for a restart that is now
        // needless.
        wakes.worker |= phase == Phase::Draining;
        if phase == Phase::Ended {
            queue.wake_idle_watchers(wakes);
        }
    }

    /// Refuses all further jobs and aborts the running job. A second call does nothing, so that it
    /// cannot abort the stop hook that the first call led to.
    pub(crate) fn stop_now(&self) {
        self.change(|queue, wakes| {
            if !self.signals().has(Signal::STOP) {
                self.set(queue, Signal::STOP | Signal::ABORT_JOB, true);
                self.advance(queue, wakes, Phase::Stopping);
                wakes.worker = true;
            }
        });
    }

    pub(crate) fn raise(&self, signal: Signal) {
        self.change(|queue, wakes| {
            self.set(queue, signal, true);
            queue.parked = false;
            wakes.worker = true;
        });
    }

    pub(crate) fn lower(&self, signal: Signal) {
        if self.signals().has(signal) {
            self.set(&self.queue.lock(), signal, false);
        }
    }

    /// Keeps a queued job that was pushed as revocable from ever beginning, and says whether that
    /// was in time. When the worker reaches the job, it fails the job with `reason`, or drops it if
    /// `reason` is `None`.
    pub(crate) fn withdraw(&self, seq: JobSeq, reason: Option<Error>) -> bool {
        let mut queue = self.queue.lock();
        self.set(&queue, Signal::WITHDRAWN, true);
        // Pairs with the worker's fence: either the worker sees the signal and checks, or this
        // thread sees the job as taken.
        fence(SeqCst);
        let is_queued = self.is_queued(&queue, seq);
        let is_held = queue.cold().held.contains_key(&seq);
        if is_queued {
            queue.cold().withdrawn.entry(seq).or_insert(reason);
        } else if is_held {
            self.withdraw_held(&mut queue, seq, reason);
        }
        let any = !queue.cold().withdrawn.is_empty();
        self.set(&queue, Signal::WITHDRAWN, any);
        drop(queue);
        if is_held {
            self.wake_worker();
        }
        is_queued || is_held
    }

    /// Aborts the job `seq` at its next await, if that job is running.
    pub(crate) fn cancel_running(&self, seq: JobSeq) {
        self.change(|queue, wakes| {
            let is_running = self.running() == seq;
            if is_running {
                queue.cold().cancelled = Some(seq);
                self.set(queue, Signal::CANCELLED, true);
            }
            if is_running || self.has_concurrent_jobs(queue) {
                queue.cold().cancelled_concurrent.push(seq);
                self.set(queue, Signal::CANCELLED_CONCURRENT, true);
                wakes.worker = true;
            }
        });
    }

    /// Why the pending job or hook must be aborted, if it must. It may stay pending for long, so if
    /// the worker `may_have_missed_a_waiter` when it took the job, this also grants free places to
    /// waiters.
    #[inline]
    pub(crate) fn interruption(&self, may_have_missed_a_waiter: bool) -> Option<Interruption> {
        let mut worth_the_lock = Signal::ABORT_JOB | Signal::ABORT_ALL | Signal::CANCELLED;
        if may_have_missed_a_waiter {
            fence(SeqCst);
            worth_the_lock = worth_the_lock | Signal::WAITERS;
        }
        self.signals().has(worth_the_lock).then(|| self.interruption_locked())?
    }

    #[cold]
    fn interruption_locked(&self) -> Option<Interruption> {
        self.change(|queue, wakes| {
            self.wake_waiters(queue, wakes);
            if self.signals().has(Signal::ABORT_JOB | Signal::ABORT_ALL) {
                return Some(Interruption::Aborted);
            }
            let cancelled = queue.cold.as_ref().and_then(|cold| cold.cancelled);
            (cancelled == Some(self.running())).then_some(Interruption::Cancelled)
        })
    }

    #[inline]
    pub(crate) fn running(&self) -> JobSeq {
        JobSeq(self.running.load(Acquire))
    }

    /// Whether the job's result still depends on this worker making progress.
    pub(crate) fn is_unfinished(&self, seq: JobSeq) -> bool {
        let queue = self.queue.lock();
        let batch_end = queue.cold.as_ref().map_or(0, |cold| cold.blocking_batch_end);
        let is_evictable = seq.is_urgent() || seq.serial() >= batch_end;
        let is_evicted = queue.phase >= Phase::Stopping && is_evictable;
        // The worker stores `running` before `taken`, so a job is always seen in one of the two.
        (self.is_queued(&queue, seq) && !is_evicted) || self.running() == seq
    }

    fn is_queued(&self, queue: &Queue<T>, seq: JobSeq) -> bool {
        let taken = match &queue.cold {
            Some(cold) if seq.is_urgent() => cold.urgent_taken(),
            _ => self.taken.load(Acquire),
        };
        seq.serial() >= taken
    }

    /// Whether no normal job is queued before `seq`. The answer is only a hint.
    pub(crate) fn is_at_the_front(&self, seq: JobSeq) -> bool {
        seq.serial() <= self.taken.load(Relaxed)
    }

    /// Whether `waker` is the worker's own.
    #[inline]
    pub(crate) fn is_woken_by(&self, waker: &Waker) -> bool {
        self.waker.get().is_some_and(|own| own.will_wake(waker))
    }

    /// Ready when the worker has nothing to do, with the number of jobs that it was ever sent.
    pub(crate) fn poll_idle(&self, waker: &Waker) -> Poll<u64> {
        let mut queue = self.queue.lock();
        if (queue.parked && !self.has_concurrent_jobs(&queue)) || queue.phase == Phase::Ended {
            return Poll::Ready(queue.sent());
        }
        let watchers = &mut queue.cold().idle_watchers;
        if !watchers.iter().any(|known| known.will_wake(waker)) {
            watchers.push(waker.clone());
        }
        Poll::Pending
    }

    /// How many jobs the worker was ever sent.
    pub(crate) fn sent(&self) -> u64 {
        self.queue.lock().sent()
    }

    /// How many jobs have run to their end.
    pub(crate) fn finished(&self) -> u64 {
        self.finished.load(Relaxed)
    }

    /// Whether no job is left and none can still come.
    pub(crate) fn is_exhausted(&self) -> bool {
        let queue = self.queue.lock();
        let empty = !queue.has_reservations() && self.queued(&queue) == 0;
        queue.phase >= Phase::Stopping || (queue.phase == Phase::Draining && empty)
    }

    pub(crate) fn phase(&self) -> Phase {
        self.queue.lock().phase
    }

    pub(crate) fn capacity(&self) -> usize {
        self.queue.lock().capacity
    }

    /// How many jobs wait to run.
    pub(crate) fn len(&self) -> usize {
        let queue = self.queue.lock();
        if queue.phase >= Phase::Stopping { 0 } else { self.queued(&queue) }
    }

    fn queued(&self, queue: &Queue<T>) -> usize {
        let others = queue.cold.as_ref().map_or(0, |cold| cold.urgent.len() + cold.held.len());
        (queue.pushed - self.taken.load(Relaxed)) as usize + others
    }
}

impl<T> Queue<T> {
    fn sent(&self) -> u64 {
        let others = self.cold.as_ref().map(|cold| cold.urgent_pushed + cold.in_place.checkouts);
        self.pushed + others.unwrap_or(0)
    }
}

//! Everything that is not a job: handles, closing, withdrawing, and asking how things stand.

use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::task::{Poll, Waker};

use super::primitives::fence;
use super::queue::{Mailbox, Phase, Queue, Signal, Ticket, Wakes};
use crate::error::Error;

/// Why the worker must drop the future that it is driving.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// The worker is being stopped.
    Cut,
    /// The job's sender cancelled it.
    Cancelled,
}

impl<T> Mailbox<T> {
    #[inline]
    pub(crate) fn add_handle(&self) {
        self.handles.fetch_add(1, Relaxed);
    }

    /// Adds a handle unless the last one has gone.
    pub(crate) fn upgrade_handle(&self) -> bool {
        self.handles.fetch_update(Relaxed, Relaxed, |n| (n > 0).then_some(n + 1)).is_ok()
    }

    #[inline]
    pub(crate) fn drop_handle(&self) {
        if self.handles.fetch_sub(1, AcqRel) == 1 {
            self.close(Phase::Draining);
        }
    }

    /// Moves on to `phase`, unless the mailbox is that far already.
    pub(crate) fn close(&self, phase: Phase) {
        self.change(|queue, wakes| self.advance(queue, wakes, phase));
    }

    /// Closes it for good, and says whether any job is left to be thrown out.
    pub(crate) fn shut(&self) -> bool {
        self.change(|queue, wakes| {
            self.advance(queue, wakes, Phase::Halted);
            self.queued(queue) > 0
        })
    }

    fn advance(&self, queue: &mut Queue<T>, wakes: &mut Wakes, phase: Phase) {
        if queue.phase >= phase {
            return;
        }
        queue.phase = phase;
        self.serve_line(queue, wakes);
        if phase >= Phase::Draining {
            queue.parked = false;
        }
        // Even if it is not parked: it may be waiting for a restart that is no longer needed.
        wakes.worker |= phase == Phase::Draining;
        if phase == Phase::Ended {
            queue.announce_idle(wakes);
        }
    }

    /// Halts the mailbox and cuts off what is running. Doing it again does nothing, so that it
    /// cannot cut off the stop hook that the first time led to.
    pub(crate) fn halt(&self) {
        self.change(|queue, wakes| {
            if !self.signals().has(Signal::HALT) {
                self.set(queue, Signal::HALT | Signal::CUT, true);
                self.advance(queue, wakes, Phase::Halted);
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

    /// Keeps a queued job from ever beginning, and says whether it was in time. When the job's turn
    /// comes it is failed with `reason`, or just dropped if there is none.
    pub(crate) fn withdraw(&self, ticket: Ticket, reason: Option<Error>) -> bool {
        let mut queue = self.queue.lock();
        self.set(&queue, Signal::WITHDRAWN, true);
        // Pairs with the worker's fence: it sees the signal and asks, or this sees the job taken.
        fence(SeqCst);
        let in_time = self.is_queued(&queue, ticket);
        let withdrawn = &mut queue.rare().withdrawn;
        if in_time {
            withdrawn.entry(ticket).or_insert(reason);
        }
        let any = !withdrawn.is_empty();
        self.set(&queue, Signal::WITHDRAWN, any);
        in_time
    }

    /// Stops the job at its next await, if it is the one running.
    pub(crate) fn interrupt(&self, ticket: Ticket) {
        self.change(|queue, wakes| {
            if self.running() == ticket {
                queue.rare().interrupted = Some(ticket);
                self.set(queue, Signal::INTERRUPT, true);
                wakes.worker = true;
            }
        });
    }

    /// Whether [`interruption`](Self::interruption) is worth its lock.
    pub(crate) fn may_be_interrupted(&self) -> bool {
        self.signals().has(Signal::CUT | Signal::KILL | Signal::INTERRUPT)
    }

    /// For the worker, when the future that it drives is pending. That may last, so this also
    /// serves a line that the worker's unfenced look may have missed.
    pub(crate) fn interruption(&self) -> Option<Interruption> {
        self.change(|queue, wakes| {
            self.serve_line(queue, wakes);
            if self.signals().has(Signal::CUT | Signal::KILL) {
                return Some(Interruption::Cut);
            }
            let interrupted = queue.rare.as_ref().and_then(|rare| rare.interrupted);
            (interrupted == Some(self.running())).then_some(Interruption::Cancelled)
        })
    }

    /// Whether the job's result still depends on this worker getting on.
    pub(crate) fn is_unfinished(&self, ticket: Ticket) -> bool {
        let queue = self.queue.lock();
        let failed_by_halt = queue.phase >= Phase::Halted && queue.is_within_reach(ticket);
        // The worker stores `running` before `taken`, so a job is always seen in one of the two.
        (self.is_queued(&queue, ticket) && !failed_by_halt) || self.running() == ticket
    }

    /// Ready when the worker has nothing to do, with the number of jobs that it was ever sent.
    pub(crate) fn poll_idle(&self, waker: &Waker) -> Poll<u64> {
        let mut queue = self.queue.lock();
        if queue.parked || queue.phase == Phase::Ended {
            return Poll::Ready(queue.sent());
        }
        let watchers = &mut queue.rare().idle_watchers;
        if !watchers.iter().any(|known| known.will_wake(waker)) {
            watchers.push(waker.clone());
        }
        Poll::Pending
    }

    /// How many jobs it was ever sent.
    pub(crate) fn sent(&self) -> u64 {
        self.queue.lock().sent()
    }

    /// Whether the worker is running something or has a job to run.
    pub(crate) fn has_work(&self) -> bool {
        self.len() > 0 || self.running() != Ticket::NONE
    }

    /// Whether no job is left or can still come.
    pub(crate) fn is_spent(&self) -> bool {
        let queue = self.queue.lock();
        let empty = queue.reserved == 0 && self.queued(&queue) == 0;
        queue.phase >= Phase::Halted || (queue.phase == Phase::Draining && empty)
    }

    /// Whether it takes no new job from anyone.
    pub(crate) fn is_closed(&self) -> bool {
        self.phase() >= Phase::Draining
    }

    pub(crate) fn phase(&self) -> Phase {
        self.queue.lock().phase
    }

    pub(crate) fn capacity(&self) -> usize {
        self.queue.lock().capacity
    }

    /// The jobs that wait to run.
    pub(crate) fn len(&self) -> usize {
        let queue = self.queue.lock();
        if queue.phase >= Phase::Halted { 0 } else { self.queued(&queue) }
    }

    fn queued(&self, queue: &Queue<T>) -> usize {
        let urgent = queue.rare.as_ref().map_or(0, |rare| rare.urgent.len());
        (queue.pushed - self.taken.load(Relaxed)) as usize + urgent
    }
}

//! Beginning, polling and ending concurrent jobs.
//!
//! They are polled only between other jobs. So an ordinary async job, which holds the state across
//! its awaits, pauses them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::task::coop;

use super::job_set::{JobSet, JobSlot, TakenJob, new_state_id};
use super::timers::JobTimers;
use crate::error::{Error, Panic, catch};
use crate::worker::access::LentState;
use crate::worker::core::Core;
use crate::worker::deadlock::{as_concurrent_job, forget_concurrent_waits, note_progress};
use crate::worker::envelope::{Envelope, RunOutcome};
use crate::worker::mailbox::{EvictReason, Signal};

/// The concurrent jobs of a worker, with all that it takes to run them.
pub(super) struct Concurrent<'a> {
    pub(super) core: &'a Arc<Core>,
    pub(super) jobs: &'a mut JobSet,
    pub(super) state: &'a mut LentState,
    pub(super) timers: Option<&'a JobTimers>,
}

/// A job has ended in a way that its worker must act on before it runs anything else.
pub(super) enum Pause {
    /// The job's output was forwarded with a hold.
    Hold(RunOutcome),
    /// The job has yet to be failed.
    Panicked(Box<TakenJob>, Panic),
}

impl Concurrent<'_> {
    /// Begins the job that was just taken from the mailbox, or has it wait for its limit.
    #[inline]
    pub(super) fn accept(&mut self, taken: &mut Option<Envelope<Core>>) -> Result<(), Pause> {
        let Some(envelope) = taken else { return Ok(()) };
        let (seq, limit) = (self.core.mailbox.running(), envelope.parts().0.limit());
        let (began, slow) = self.timers.map(JobTimers::hand_over).unwrap_or_default();
        // The job is large, so it is built where it is to stay.
        let job = || taken.take().map(|envelope| TakenJob { envelope, seq, began, limit, slow });
        let Some(slot) = self.jobs.try_begin(limit) else {
            self.core.mailbox.hold_place(seq);
            self.core.mailbox.end_run();
            job().into_iter().for_each(|job| self.jobs.add_waiting(job));
            return Ok(());
        };
        self.jobs.slot(slot).job = job();
        self.core.mailbox.set_under_way(self.jobs.under_way());
        self.poll_slot(slot)
    }

    /// Polls the jobs that were woken, for as long as the task's budget lasts, and begins those that
    /// have room now.
    pub(super) fn poll_woken(&mut self) -> Result<(), Pause> {
        self.fail_cancelled();
        self.jobs.collect_woken();
        while !self.is_state_ending() {
            let slot = if let Some(slot) = self.jobs.begin_waiting() {
                if !self.leave_mailbox(slot) {
                    continue;
                }
                slot
            } else if coop::has_budget_remaining()
                && let Some(slot) = self.jobs.next_due()
            {
                slot
            } else {
                break;
            };
            self.poll_slot(slot)?;
        }
        Ok(())
    }

    #[inline]
    fn is_state_ending(&self) -> bool {
        self.core.mailbox.signals().has(Signal::STOP | Signal::QUIT | Signal::RESTART)
    }

    /// Frees the place of a job that has waited for its limit. Fails the job and gives `false` if it
    /// was withdrawn or has timed out meanwhile.
    fn leave_mailbox(&mut self, slot: usize) -> bool {
        // The job counts as under way before it gives up its place, so the worker is never idle.
        self.core.mailbox.set_under_way(self.jobs.under_way());
        let Some(job) = &mut self.jobs.slot(slot).job else { return false };
        if let Some(slow) = &mut job.slow {
            slow.restart();
        }
        let error = match self.core.mailbox.release_held_place(job.seq) {
            Some(EvictReason::Withdrawn(error)) => error,
            _ if job.envelope.is_expired() => Some(self.core.timeout().never_ran_if(true)),
            _ => return true,
        };
        self.fail(slot, error);
        false
    }

    #[inline]
    fn poll_slot(&mut self, slot: usize) -> Result<(), Pause> {
        let core = self.core;
        let JobSlot { job: Some(job), waker, .. } = self.jobs.slot(slot) else { return Ok(()) };
        core.mailbox.resume(job.seq);
        let (call, context) = job.envelope.parts();
        let cx = &mut Context::from_waker(waker);
        let polled = as_concurrent_job(core, job.limit, || {
            let polled = self.state.lend(|| {
                catch(|| {
                    let _entered = context.has_span().then(|| context.enter());
                    let polled = call.poll(cx, core, context);
                    job.slow.take_if(|slow| slow.poll_warning(core, cx));
                    polled
                })
            });
            if matches!(polled, Ok(Poll::Pending)) && !coop::has_budget_remaining() {
                note_progress();
            }
            polled
        });
        core.mailbox.end_run();
        if cfg!(feature = "cluster")
            && self.timers.is_some()
            && polled.is_ok()
            && let Some(state) = self.state.get()
        {
            JobTimers::show_state(self.timers, state);
        }
        match polled {
            Ok(Poll::Pending) => Ok(()),
            Ok(Poll::Ready(outcome)) => {
                core.config.metrics.job_ended(job.began);
                *self.end(slot) = None;
                if matches!(outcome, RunOutcome::Done) { Ok(()) } else { Err(Pause::Hold(outcome)) }
            }
            Err(panic) => self
                .end(slot)
                .take()
                .map_or(Ok(()), |job| Err(Pause::Panicked(Box::new(job), panic))),
        }
    }

    /// Counts the job in `slot` as ended. The caller must empty the slot.
    #[inline]
    fn end(&mut self, slot: usize) -> &mut Option<TakenJob> {
        self.jobs.end(slot);
        self.core.mailbox.set_under_way(self.jobs.under_way());
        let job = &mut self.jobs.slot(slot).job;
        job.as_ref().inspect(|job| forget_concurrent_waits(self.core, job.seq, job.limit));
        job
    }

    /// The state is in reach of the destructors of the job's future.
    fn fail(&mut self, slot: usize, error: Option<Error>) {
        if let Some(job) = self.end(slot).take() {
            self.core.config.metrics.job_ended(job.began);
            self.state.lend(|| self.core.drop_job(job.envelope, error));
        }
    }

    #[inline]
    fn fail_cancelled(&mut self) {
        let cancelled = self.core.mailbox.take_cancelled();
        if cancelled.is_empty() {
            return;
        }
        for job in cancelled.iter().filter_map(|seq| self.jobs.remove_waiting(*seq)) {
            let cancelled = self.core.cancelled().never_ran_if(true);
            evict(self.core, job, EvictReason::Withdrawn(Some(cancelled)));
        }
        let cancelled = BTreeSet::from_iter(cancelled);
        for slot in self.jobs.find(|seq| cancelled.contains(&seq)) {
            self.fail(slot, Some(self.core.cancelled()));
        }
    }

    /// For a state that ends. The jobs that have not begun stay, for the next state.
    pub(super) fn abort_all(&mut self, error: impl Fn() -> Error) {
        for slot in self.jobs.find(|_| true) {
            self.fail(slot, Some(error()));
        }
        self.jobs.state_id = new_state_id();
    }
}

/// For a worker that ends: fails the jobs that have not begun.
pub(super) fn evict_waiting(core: &Core, jobs: &mut JobSet) {
    jobs.drain_waiting().for_each(|job| evict(core, job, EvictReason::Terminated));
}

/// Fails a job that has not begun, for `reason` unless it was withdrawn for another.
fn evict(core: &Core, job: TakenJob, reason: EvictReason) {
    let reason = core.mailbox.release_held_place(job.seq).unwrap_or(reason);
    // The job was counted out of the queue when it was taken, and `reject_job` does that again.
    core.config.metrics.job_queued();
    core.reject_job(job.envelope, reason);
}

//! How work goes from one state to the next.

use std::time::Duration;

use super::backoff::Backoff;
use super::error::SchedulerError;
use super::failure::WorkFailure;
use super::history::{AttemptOutcome, HistoryEntry};
use super::ids::WorkId;
use super::record::{Record, WorkState};
use super::time::Time;

/// How long periodic work is put off after a process could not read its schedule, in the hope that
/// another process can.
const UNREADABLE_RETRY: Duration = Duration::from_secs(60);

/// How an attempt ended.
#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    /// With the output as JSON.
    Success(String),
    /// Retry after the given delay, or with `None` after the backoff's delay.
    Retry(WorkFailure, Option<Duration>),
    Fail(WorkFailure),
    /// The attempt was stopped through no fault of the work, so it does not count.
    Release,
    /// The work asked to run again after this delay. That is no failure, and the attempt does not
    /// count.
    Snooze(Duration),
    /// The work's deadline had passed, so the attempt did not begin and does not count.
    Expire,
}

impl Outcome {
    /// What a history says of the attempt, or `None` if the attempt did not begin.
    pub(crate) fn ending(&self) -> Option<AttemptOutcome> {
        match self {
            Self::Success(_) => Some(AttemptOutcome::Succeeded),
            Self::Retry(..) | Self::Fail(_) => Some(AttemptOutcome::Failed),
            Self::Release => Some(AttemptOutcome::Released),
            Self::Snooze(_) => Some(AttemptOutcome::Snoozed),
            Self::Expire => None,
        }
    }

    pub(crate) fn failure(&self) -> Option<&WorkFailure> {
        match self {
            Self::Retry(failure, _) | Self::Fail(failure) => Some(failure),
            _ => None,
        }
    }

    /// About how many bytes the outcome takes to store.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Success(output) => output.len(),
            Self::Retry(failure, _) | Self::Fail(failure) => failure.size(),
            Self::Release | Self::Snooze(_) | Self::Expire => 0,
        }
    }
}

impl Record {
    /// Applies the outcome of the running attempt: the work finishes, or is queued for another
    /// attempt or its next cycle.
    pub(crate) fn end_attempt(&mut self, outcome: &Outcome, now: Time) {
        if let Some(ending) = outcome.ending() {
            self.note_attempt(ending, outcome.failure().map(WorkFailure::message), now);
        }
        self.revoke();
        if !matches!(outcome, Outcome::Release | Outcome::Expire) {
            self.losses = 0;
        }
        self.apply_outcome(outcome, now);
        if !self.state.is_queued() {
            return;
        }
        if self.spec().superseded {
            let last_error = self.failure().filter(|_| self.attempt > 0);
            self.finish(WorkState::Cancelled, Some(WorkFailure::replaced(last_error)), now);
        } else {
            self.expire(None, now);
        }
    }

    fn apply_outcome(&mut self, outcome: &Outcome, now: Time) {
        self.edit_spec(|spec| spec.held = false);
        let spec = self.spec();
        // The next cycle is counted from the attempt's start. Cycles that fell due before the start
        // merge into this attempt, and cycles that fell due during the attempt merge into the next.
        let started_at = self.started_at.unwrap_or(now);
        let mut held_until = None;
        let end = match outcome {
            Outcome::Snooze(delay) => {
                self.attempt = self.attempt.saturating_sub(1);
                (self.state, self.run_at) = (WorkState::Pending, now.plus(*delay));
                self.edit_spec(|spec| {
                    (spec.snoozes, spec.held) = (spec.snoozes.saturating_add(1), true)
                });
                return;
            }
            Outcome::Release | Outcome::Expire => {
                self.attempt = self.attempt.saturating_sub(1);
                self.state = WorkState::Pending;
                return;
            }
            Outcome::Success(output) => {
                (self.output, self.failure, self.checkpoint) = (Some(output.clone()), None, None);
                WorkState::Succeeded
            }
            Outcome::Retry(failure, asked) => {
                self.failure = Some(failure.encode());
                let delay = asked.unwrap_or_else(|| Backoff(spec.backoff).delay(self.attempt));
                let retry_at = now.plus(delay.min(spec.backoff.cap));
                held_until = (asked.is_some() && now < retry_at).then_some(retry_at);
                let next_cycle = spec.next_cycle(started_at, now);
                let next_cycle_is_first = matches!(next_cycle, Some(Ok(next)) if next <= retry_at);
                if !spec.backoff.is_last_attempt(self.attempt) && !next_cycle_is_first {
                    (self.state, self.run_at) = (WorkState::Backoff, retry_at);
                    self.edit_spec(|spec| spec.held = next_cycle.is_some() && held_until.is_some());
                    return;
                }
                WorkState::Failed
            }
            Outcome::Fail(failure) => {
                self.failure = Some(failure.encode());
                WorkState::Failed
            }
        };
        match spec.next_cycle(started_at, held_until.unwrap_or(now)) {
            None => self.finish(end, None, now),
            Some(Ok(next)) => self.begin_cycle(next, held_until),
            // The process that scheduled the work could read its schedule. So the fault is this
            // process's, and the attempt does not count.
            Some(Err(error)) => {
                self.attempt = self.attempt.saturating_sub(1);
                self.leave_to_others(error, now);
            }
        }
    }

    /// Ends the attempt of a process whose lease has expired. The attempt counts, or work that
    /// kills its process would be retried for ever. There is no backoff, since waiting for the
    /// lease to expire was delay enough.
    pub(crate) fn rescue(&mut self, now: Time) {
        let failure =
            WorkFailure::new("the process that ran it died or stalled, and its lease ran out");
        let losses = self.losses.saturating_add(1);
        self.end_attempt(&Outcome::Retry(failure, Some(Duration::ZERO)), now);
        self.losses = losses;
        if let Some(entry) = &mut self.events.attempt {
            entry.outcome = Some(AttemptOutcome::Lost);
        }
    }

    /// `with` is a parent that is cancelled at the same time.
    pub(crate) fn cancel(&mut self, why: &str, with: Option<WorkId>, now: Time) {
        self.note_attempt(AttemptOutcome::Cancelled, Some(why), now);
        self.revoke();
        self.finish(WorkState::Cancelled, Some(WorkFailure::new(why).after(with)), now);
    }

    /// Updates this work now that `parent` has finished. Returns whether this work finished as a
    /// result, by inheriting a failure or cancellation.
    pub(crate) fn inherit(&mut self, parent: &Self, now: Time) -> bool {
        // Only a follower has a parent and takes no input from it.
        if !self.has_parents {
            self.parents_left = 0;
            if self.state == WorkState::Blocked {
                self.state = WorkState::Pending;
            }
            return false;
        }
        let has_expired = parent.state == WorkState::Cancelled
            && parent.failure().is_some_and(|failure| failure.is_expired());
        let how = match parent.state {
            WorkState::Succeeded => {
                self.parents_left -= 1;
                if self.state == WorkState::Blocked && self.parents_left == 0 {
                    self.state = WorkState::Pending;
                    self.run_at = self.run_at.max(now.plus(self.spec().delay));
                }
                return false;
            }
            WorkState::Failed => "failed",
            _ if has_expired => "expired",
            _ => "was cancelled",
        };
        let was_blocked = self.state == WorkState::Blocked;
        if was_blocked {
            let failure = WorkFailure::inherited(parent.id, how).with_expired(has_expired);
            self.finish(parent.state, Some(failure), now);
        }
        was_blocked
    }

    /// Gives failed or cancelled work a new set of attempts. Its checkpoint stays, and a deadline
    /// that has passed is dropped.
    pub(crate) fn revive(&mut self, now: Time) {
        if self.parents_left > 0 {
            // The work has never run, so `run_at` is still its earliest start and stays.
            self.state = WorkState::Blocked;
        } else {
            (self.state, self.run_at) = (WorkState::Pending, now);
        }
        (self.attempt, self.finished_at, self.failure) = (0, None, None);
        self.edit_spec(|spec| {
            (spec.snoozes, spec.held, spec.superseded) = (0, false, false);
            spec.expiry.at = spec.expiry.at.filter(|end| now < *end);
            spec.deadline = match spec.recurrence {
                Some(_) => spec.expiry.deadline(now),
                None => spec.deadline.filter(|deadline| now < *deadline),
            };
        });
        self.expires_at = self.spec().deadline;
    }

    /// Whether the work waits, and its deadline has passed.
    pub(crate) fn is_overdue(&self, now: Time) -> bool {
        self.is_waiting() && self.expires_at.is_some_and(|deadline| deadline <= now)
    }

    /// Ends this waiting work if its deadline has passed. Periodic work instead skips its cycle,
    /// unless the whole schedule has expired. `with` is a parent that expires at the same time.
    pub(crate) fn expire(&mut self, with: Option<WorkId>, now: Time) {
        let spec = self.spec();
        // A process of format 1 that updates periodic work rewrites the spec and not the column.
        self.expires_at = spec.deadline;
        let Some(deadline) = spec.deadline.filter(|deadline| *deadline <= now) else { return };
        let last_error = self.failure().filter(|_| self.attempt > 0);
        let failure = WorkFailure::expired(deadline, last_error).after(with);
        let held_until = Some(self.run_at).filter(|run_at| spec.held && now < *run_at);
        let goes_on = spec.expiry.at.is_none_or(|end| now < end);
        match spec.next_cycle(Time(0), held_until.unwrap_or(now)).filter(|_| goes_on) {
            None => self.finish(WorkState::Cancelled, Some(failure), now),
            Some(Ok(next)) => {
                self.failure = Some(failure.encode());
                self.begin_cycle(next, held_until);
            }
            Some(Err(error)) => {
                self.leave_to_others(error, now);
                self.expires_at = Some(self.run_at);
            }
        }
    }

    /// Whether the work waits for the end of a snooze.
    pub(crate) fn is_snoozed(&self) -> bool {
        self.state == WorkState::Pending && self.spec().held
    }

    /// Queues periodic work for the cycle that is `due` then. The work may have asked not to run
    /// before `held_until`, and the cycles that fall due by then merge into one.
    pub(super) fn begin_cycle(&mut self, due: Time, held_until: Option<Time>) {
        let held_until = held_until.filter(|until| due < *until);
        (self.state, self.run_at) = match held_until {
            Some(until) => (WorkState::Backoff, until),
            None => (WorkState::Pending, due),
        };
        (self.attempt, self.progress, self.checkpoint) = (0, None, None);
        self.edit_spec(|spec| {
            (spec.snoozes, spec.held) = (0, held_until.is_some());
            spec.deadline = spec.expiry.deadline(due);
        });
        self.expires_at = self.spec().deadline;
    }

    /// Puts off periodic work whose schedule this process cannot read.
    fn leave_to_others(&mut self, error: SchedulerError, now: Time) {
        (self.state, self.run_at) = (WorkState::Backoff, now.plus(UNREADABLE_RETRY));
        self.failure = Some(WorkFailure::new(error).encode());
    }

    /// Makes the history's entry for the running attempt, if there is one.
    fn note_attempt(&mut self, outcome: AttemptOutcome, error: Option<&str>, now: Time) {
        if self.state == WorkState::Running {
            self.events.attempt = Some(Box::new(HistoryEntry {
                attempt: self.attempt,
                node: self.node.map(|node| node.0),
                started_at: self.started_at.unwrap_or(now),
                ended_at: Some(now),
                outcome: Some(outcome),
                error: error.map(str::to_owned),
            }));
        }
    }

    /// Changes the token, so that the store refuses any further write by the running attempt.
    fn revoke(&mut self) {
        self.token += 1;
        self.last_node = self.node.take().or(self.last_node);
    }

    fn finish(&mut self, state: WorkState, failure: Option<WorkFailure>, now: Time) {
        (self.state, self.finished_at) = (state, Some(now));
        self.events.failed = state == WorkState::Failed;
        if state == WorkState::Succeeded {
            // The row itself describes this attempt, as it does after `Tx::succeed`.
            self.events.attempt = None;
        }
        if let Some(failure) = failure {
            self.failure = Some(failure.encode());
        }
    }
}

//! How work goes from one state to the next.

use std::time::Duration;

use super::backoff::Backoff;
use super::error::Result;
use super::failure::WorkFailure;
use super::ids::WorkId;
use super::record::{Record, Spec, WorkState};
use super::recurrence::Recurrence;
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
    #[allow(dead_code)]
    Expire,
}

impl Outcome {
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
        self.revoke();
        if !matches!(outcome, Outcome::Release) {
            self.losses = 0;
        }
        let spec = self.spec();
        // The next cycle is counted from the attempt's start. Cycles that fell due before the start
        // merge into this attempt, and cycles that fell due during the attempt merge into the next.
        let next_cycle = spec
            .recurrence
            .as_ref()
            .map(|recurrence| recurrence.next(spec.anchor, self.started_at.unwrap_or(now)));
        let end = match outcome {
            Outcome::Snooze(delay) => {
                self.attempt = self.attempt.saturating_sub(1);
                (self.state, self.run_at) = (WorkState::Pending, now.plus(*delay));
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
            Outcome::Retry(failure, delay) => {
                self.failure = Some(failure.encode());
                let delay = delay.unwrap_or_else(|| Backoff(spec.backoff).delay(self.attempt));
                let retry_at = now.plus(delay.min(spec.backoff.cap));
                let next_cycle_is_first = matches!(next_cycle, Some(Ok(next)) if next <= retry_at);
                if !spec.backoff.is_last_attempt(self.attempt) && !next_cycle_is_first {
                    (self.state, self.run_at) = (WorkState::Backoff, retry_at);
                    return;
                }
                WorkState::Failed
            }
            Outcome::Fail(failure) => {
                self.failure = Some(failure.encode());
                WorkState::Failed
            }
        };
        match next_cycle {
            None => self.finish(end, None, now),
            Some(Ok(next)) => {
                (self.state, self.run_at, self.attempt) = (WorkState::Pending, next, 0);
                (self.progress, self.checkpoint) = (None, None);
            }
            // The process that scheduled the work could read its schedule. So the fault is this
            // process's, and the attempt does not count.
            Some(Err(error)) => {
                (self.state, self.run_at) = (WorkState::Backoff, now.plus(UNREADABLE_RETRY));
                self.attempt = self.attempt.saturating_sub(1);
                self.failure = Some(WorkFailure::new(error).encode());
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
    }

    /// `with` is a parent that is cancelled at the same time.
    pub(crate) fn cancel(&mut self, why: &str, with: Option<WorkId>, now: Time) {
        self.revoke();
        self.finish(WorkState::Cancelled, Some(WorkFailure::new(why).after(with)), now);
    }

    /// Updates this work now that `parent` has finished. Returns whether this work finished as a
    /// result, by inheriting a failure or cancellation.
    pub(crate) fn inherit(&mut self, parent: &Self, now: Time) -> bool {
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
            _ => "was cancelled",
        };
        let was_blocked = self.state == WorkState::Blocked;
        if was_blocked {
            self.finish(parent.state, Some(WorkFailure::inherited(parent.id, how)), now);
        }
        was_blocked
    }

    /// Gives failed or cancelled work a new set of attempts. Its checkpoint stays.
    pub(crate) fn revive(&mut self, now: Time) {
        if self.parents_left > 0 {
            // The work has never run, so `run_at` is still its earliest start and stays.
            self.state = WorkState::Blocked;
        } else {
            (self.state, self.run_at) = (WorkState::Pending, now);
        }
        (self.attempt, self.finished_at, self.failure) = (0, None, None);
    }

    /// Gives this periodic work the settings of `new`, which is periodic too, while keeping its
    /// timing where possible.
    pub(crate) fn update(&mut self, new: &Self, now: Time) -> Result<()> {
        let (old, mut spec) = (self.spec(), new.spec());
        spec.anchor = old.anchor;
        if let Some(recurrence) =
            spec.recurrence.as_ref().filter(|_| spec.recurrence != old.recurrence)
        {
            // A new interval is counted from the last run, and a first run stays where it was.
            let due = match (recurrence, &old.recurrence, self.started_at) {
                // A cycle that is due stays due. `started_at` may then be that of the cycle's own
                // released attempt, and not of the last run.
                (.., Some(_)) if self.state == WorkState::Pending && self.run_at <= now => {
                    self.run_at
                }
                (Recurrence::Every { .. }, _, Some(last)) => recurrence.next(last, last)?,
                (Recurrence::Every { .. }, Some(Recurrence::Every { .. }), None) => self.run_at,
                _ => new.run_at,
            };
            spec.anchor = due;
            if self.state == WorkState::Pending {
                self.run_at = due;
            }
        }
        (self.kind, self.needs, self.tags) =
            (new.kind.clone(), new.needs.clone(), new.tags.clone());
        self.key = new.key.clone();
        (self.rank, self.owner, self.spec) = (new.rank, new.owner, Spec::encode(&spec));
        Ok(())
    }

    /// Changes the token, so that the store refuses any further write by the running attempt.
    fn revoke(&mut self) {
        self.token += 1;
        self.last_node = self.node.take().or(self.last_node);
    }

    fn finish(&mut self, state: WorkState, failure: Option<WorkFailure>, now: Time) {
        (self.state, self.finished_at) = (state, Some(now));
        if let Some(failure) = failure {
            self.failure = Some(failure.encode());
        }
    }
}

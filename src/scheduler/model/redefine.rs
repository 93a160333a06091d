//! Giving stored work the settings of a later request with the same unique name.

use super::debounce::Debounce;
use super::error::Result;
use super::record::{Record, Spec, WorkState};
use super::recurrence::Recurrence;
use super::time::Time;

impl Record {
    /// Gives this periodic work the settings of `new`, which is periodic too, while keeping its
    /// timing where possible. `not_before` is that of the new request.
    pub(crate) fn update(&mut self, new: &Self, not_before: Time, now: Time) -> Result<()> {
        let (old, run_at) = (self.spec(), self.run_at);
        let due = self.changed_due_time(new, not_before, now)?;
        self.take_settings(new);
        self.edit_spec(|spec| {
            spec.anchor = due.unwrap_or(old.anchor);
            (spec.snoozes, spec.held) = (old.snoozes, old.held);
        });
        match (due, self.state, old.held) {
            (Some(due), WorkState::Pending, false) => self.run_at = due,
            // A backoff never holds up the next cycle.
            (Some(due), WorkState::Backoff, false) if due.max(now) < run_at => {
                self.begin_cycle(due, None)
            }
            // A `retry_after` holds back a cycle that has not begun, which may now be due later.
            (Some(due), WorkState::Backoff, true) if self.attempt == 0 => {
                self.run_at = run_at.max(due)
            }
            _ => {}
        }
        let expiry = self.spec().expiry;
        let is_unchanged = (expiry, self.run_at) == (old.expiry, run_at);
        self.set_deadline(if is_unchanged { old.deadline } else { expiry.deadline(self.run_at) });
        Ok(())
    }

    /// When the next cycle is due by the schedule of `new`, or `None` if the timing stays as it is.
    fn changed_due_time(&self, new: &Self, not_before: Time, now: Time) -> Result<Option<Time>> {
        let (old, spec) = (self.spec(), new.spec());
        let Some(recurrence) = &spec.recurrence else { return Ok(None) };
        let is_interval = matches!(recurrence, Recurrence::Every { .. });
        let is_same = spec.recurrence == old.recurrence;
        let is_due = self.state == WorkState::Pending && self.run_at <= now;
        Ok(match self.started_at {
            started_at if is_same && (is_due || started_at.is_some()) => None,
            None => {
                let first = match is_interval {
                    true => recurrence.first(self.earliest_start(&spec, not_before))?,
                    false => new.run_at,
                };
                // A program may work out its `not_before` anew at each start. If that alone put the
                // first run off, a program that restarts often would never run the work.
                (!is_same || spec.delay != old.delay || first < self.run_at).then_some(first)
            }
            // A cycle that is due stays due. `started_at` may then be that of the cycle's own
            // released attempt, and not of the last run.
            Some(_) if is_due => Some(self.run_at),
            Some(last) if is_interval => Some(recurrence.next(last, last)?),
            Some(_) => Some(new.run_at),
        })
    }

    /// Gives this work, which has never been claimed, the settings of `new`, and moves its start.
    /// `not_before` is that of the new request.
    pub(crate) fn debounce(&mut self, new: &Self, rule: Debounce, not_before: Time, now: Time) {
        self.take_settings(new);
        let earliest = self.earliest_start(&self.spec(), not_before);
        self.run_at = rule.due(self.created_at, now).max(earliest);
    }

    /// Marks this running work as replaced by a follower, which is stored as its child.
    pub(crate) fn supersede(&mut self) {
        self.has_children = true;
        self.edit_spec(|spec| spec.superseded = true);
    }

    /// The earliest start that this work would have, had it been scheduled with these settings.
    fn earliest_start(&self, spec: &Spec, not_before: Time) -> Time {
        self.created_at.plus(spec.delay).max(not_before)
    }

    fn take_settings(&mut self, new: &Self) {
        (self.kind, self.needs, self.tags) =
            (new.kind.clone(), new.needs.clone(), new.tags.clone());
        (self.rank, self.owner, self.key) = (new.rank, new.owner, new.key.clone());
        (self.spec, self.expires_at) = (new.spec.clone(), new.expires_at);
    }
}

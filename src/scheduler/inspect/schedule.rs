//! When periodic work runs.

use std::time::SystemTime;
use std::{fmt, iter};

use crate::scheduler::model::{Recurrence, Time};

/// The interval or cron line of periodic work. It prints for people, as `every 5m` or
/// `cron 30 2 * * * in Europe/Berlin`. Made by
/// [`WorkInfo::schedule`](crate::scheduler::WorkInfo::schedule).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeriodicSchedule {
    pub(super) recurrence: Recurrence,
    pub(super) anchor: Time,
    pub(super) ends_at: Option<Time>,
}

impl PeriodicSchedule {
    /// The times after `time` at which a run falls due. Unless the schedule expires, there is no
    /// last one.
    ///
    /// ```
    /// use std::time::SystemTime;
    /// use workhive::scheduler::WorkInfo;
    ///
    /// fn next_three(work: &WorkInfo) -> Option<Vec<SystemTime>> {
    ///     Some(work.schedule()?.runs_after(SystemTime::now()).take(3).collect())
    /// }
    /// ```
    pub fn runs_after(&self, time: SystemTime) -> impl Iterator<Item = SystemTime> {
        let next = |&after: &Time| {
            let next = self.recurrence.next(self.anchor, after).ok()?.max(self.anchor);
            (after < next && next < self.ends_at.unwrap_or(Time::FAR)).then_some(next)
        };
        iter::successors(next(&time.into()), next).map(SystemTime::from)
    }
}

impl fmt::Display for PeriodicSchedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.recurrence.fmt(f)
    }
}

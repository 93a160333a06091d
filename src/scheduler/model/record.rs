//! One piece of work, as stores keep it.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::backoff::Curve;
use super::codec::decode;
use super::error::Result;
use super::expiry::Expiry;
use super::failure::WorkFailure;
use super::history::Events;
use super::ids::{NodeId, WorkId};
use super::merge::Method;
use super::recurrence::Recurrence;
use super::text::to_json;
use super::time::{Time, as_micros};

/// Where work is in its life. It prints and serialises as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WorkState {
    /// It runs once it is due, its constraints hold and there is a free worker.
    Pending,
    /// It waits for its parents in a chain.
    Blocked,
    /// A process has claimed it.
    Running,
    /// An attempt went wrong, and it waits for the next.
    Backoff,
    /// It gave an output.
    Succeeded,
    /// It gave up, used up its attempts, or inherited a parent's failure.
    Failed,
    /// It or a parent was cancelled, was replaced or expired, or it was ephemeral and its process
    /// is gone.
    Cancelled,
}

impl WorkState {
    /// In the order of their stored codes, on which the stores' indexes rely.
    pub(crate) const BY_CODE: [Self; 7] = [
        Self::Pending,
        Self::Backoff,
        Self::Blocked,
        Self::Running,
        Self::Succeeded,
        Self::Failed,
        Self::Cancelled,
    ];

    /// The unfinished states other than `Running`.
    pub(crate) const WAITING: [Self; 3] = [Self::Pending, Self::Backoff, Self::Blocked];

    /// The final states from which work can be retried.
    pub(crate) const FAILED_OR_CANCELLED: [Self; 2] = [Self::Failed, Self::Cancelled];

    /// Whether it is `Succeeded`, `Failed` or `Cancelled`.
    pub fn is_finished(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Cancelled)
    }

    pub(crate) fn is_failed_or_cancelled(self) -> bool {
        Self::FAILED_OR_CANCELLED.contains(&self)
    }

    /// Whether work in this state can be claimed once it is due.
    pub(crate) fn is_queued(self) -> bool {
        matches!(self, Self::Pending | Self::Backoff)
    }

    pub(crate) fn code(self) -> i16 {
        (0..)
            .zip(Self::BY_CODE)
            .find_map(|(code, state)| (state == self).then_some(code))
            .unwrap_or_default()
    }

    /// An unknown high code reads as `Failed`, since the stores' indexes count it as finished.
    pub(crate) fn from_code(code: i16) -> Self {
        Self::BY_CODE.get(code.max(0) as usize).copied().unwrap_or(Self::Failed)
    }
}

impl fmt::Display for WorkState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pending => "pending",
            Self::Blocked => "blocked",
            Self::Running => "running",
            Self::Backoff => "backoff",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        })
    }
}

/// Every column of a work's row but its payload and its history. Every text that is not a name is
/// JSON.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub(crate) id: WorkId,
    pub(crate) kind: String,
    pub(crate) state: WorkState,
    /// The priority, plus [`Record::EXPEDITED`] if the work is expedited.
    pub(crate) rank: i16,
    pub(crate) run_at: Time,
    /// [`Needs`](super::Needs), encoded.
    pub(crate) needs: String,
    /// An encoded [`Spec`], or `None` for the default spec.
    pub(crate) spec: Option<String>,
    pub(crate) name: Option<String>,
    /// This record is last under its unique name: work appended to the name becomes its child.
    pub(crate) is_tail: bool,
    pub(crate) tags: Vec<String>,
    /// The process that ephemeral work belongs to.
    pub(crate) owner: Option<NodeId>,
    /// Parents that have not succeeded.
    pub(crate) parents_left: i64,
    pub(crate) has_parents: bool,
    pub(crate) has_children: bool,
    /// Attempts begun so far. Periodic work counts only those of the current cycle.
    pub(crate) attempt: u32,
    /// A fencing token, which changes whenever the work enters or leaves `Running`. An attempt can
    /// write only while this equals the token that it got with its claim.
    pub(crate) token: i64,
    /// The process that is running the work.
    pub(crate) node: Option<NodeId>,
    pub(crate) created_at: Time,
    pub(crate) started_at: Option<Time>,
    pub(crate) finished_at: Option<Time>,
    pub(crate) output: Option<String>,
    pub(crate) failure: Option<String>,
    pub(crate) progress: Option<String>,
    pub(crate) checkpoint: Option<String>,
    /// Work of one kind that has the same key shares that kind's limits for each key.
    pub(crate) key: Option<String>,
    /// A copy of [`Spec::deadline`] that the store can search by.
    pub(crate) expires_at: Option<Time>,
    /// How many attempts in a row were lost with their process.
    pub(crate) losses: u32,
    /// The process that ran the last attempt that has ended.
    pub(crate) last_node: Option<NodeId>,
    /// Not a column, and empty when the record is read.
    pub(crate) events: Events,
}

impl Record {
    /// Added to the rank of expedited work, which then outranks ordinary work of any priority.
    pub(crate) const EXPEDITED: i16 = 256;

    /// Work whose spec cannot be read fails when it is claimed; until then the default will do.
    pub(crate) fn spec(&self) -> Spec {
        Spec::decode(self.spec.as_deref()).unwrap_or_default()
    }

    /// Leaves the stored text alone if `edit` changes nothing, or if the text cannot be read.
    pub(super) fn edit_spec(&mut self, edit: impl FnOnce(&mut Spec)) {
        let Ok(old) = Spec::decode(self.spec.as_deref()) else { return };
        let mut new = old.clone();
        edit(&mut new);
        if new != old {
            self.spec = new.encode();
        }
    }

    pub(super) fn set_deadline(&mut self, deadline: Option<Time>) {
        self.edit_spec(|spec| spec.deadline = deadline);
        self.expires_at = deadline;
    }

    /// Whether the work is unfinished and not running.
    pub(crate) fn is_waiting(&self) -> bool {
        self.state.is_queued() || self.state == WorkState::Blocked
    }

    /// Whether this is debounced work that waits for the running work that it replaces. A follower
    /// is stored as that work's child, but takes no input from it and goes on however it ends.
    pub(crate) fn is_follower(&self) -> bool {
        self.parents_left > 0 && !self.has_parents
    }

    pub(crate) fn failure(&self) -> Option<WorkFailure> {
        self.failure.as_deref().map(WorkFailure::decode)
    }

    /// About how many bytes the record takes to store.
    #[cfg(feature = "postgres-store")]
    pub(crate) fn size(&self) -> usize {
        let texts = [&self.spec, &self.output, &self.failure, &self.progress, &self.checkpoint];
        texts.into_iter().flatten().map(String::len).sum()
    }

    pub(crate) fn priority(&self) -> i8 {
        (self.rank - if self.is_expedited() { Self::EXPEDITED } else { 0 })
            .try_into()
            .unwrap_or_default()
    }

    pub(crate) fn is_expedited(&self) -> bool {
        self.rank > i8::MAX.into()
    }
}

/// The settings of a request that the store need not search by. The defaults are part of the
/// storage format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Spec {
    /// Counted from when the work is scheduled or, in a chain, from when its last parent succeeds.
    #[serde(with = "as_micros", skip_serializing_if = "Duration::is_zero")]
    pub(crate) delay: Duration,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) backoff: Curve,
    #[serde(with = "as_micros")]
    pub(crate) timeout: Duration,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) merger: Method,
    #[serde(rename = "cadence", skip_serializing_if = "is_default")]
    pub(crate) recurrence: Option<Recurrence>,
    /// Work with an interval is due at this time plus any whole number of intervals.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) anchor: Time,
    /// What the request asked for. Only periodic work stores it, to set each cycle's `deadline`.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) expiry: Expiry,
    /// No attempt begins at or after this time.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) deadline: Option<Time>,
    /// How often the work has snoozed. Periodic work counts only the current cycle.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) snoozes: u32,
    /// The work itself asked for its `run_at`, by a snooze or, if it is periodic, by a
    /// `retry_after`. No change of its schedule brings that time forward.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) held: bool,
    /// A debounced request replaced the work while it ran, so it gets no further attempt.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) superseded: bool,
}

impl Default for Spec {
    fn default() -> Self {
        Self {
            delay: Duration::ZERO,
            backoff: Curve::default(),
            timeout: Duration::from_secs(10 * 60),
            merger: Method::default(),
            recurrence: None,
            anchor: Time::default(),
            expiry: Expiry::default(),
            deadline: None,
            snoozes: 0,
            held: false,
            superseded: false,
        }
    }
}

impl Spec {
    pub(crate) fn encode(&self) -> Option<String> {
        (!is_default(self)).then(|| to_json(self))
    }

    pub(crate) fn decode(text: Option<&str>) -> Result<Self> {
        text.map_or_else(|| Ok(Self::default()), |json| decode("its stored request", json))
    }

    /// When the first cycle later than `after` is due, leaving out the cycles that would have
    /// expired by `start`. `None` if the work is not periodic.
    pub(super) fn next_cycle(&self, after: Time, start: Time) -> Option<Result<Time>> {
        let after = self.expiry.after.map_or(after, |window| after.max(start.minus(window.0)));
        // A cron line knows nothing of the anchor, which an update may have put far ahead.
        Some(self.recurrence.as_ref()?.next(self.anchor, after).map(|next| next.max(self.anchor)))
    }

    /// Refuses periodic work whose next cycle this process could not work out after running it.
    pub(crate) fn check_runnable(self) -> Result<Self> {
        if let Some(recurrence) = &self.recurrence {
            recurrence.next(self.anchor, self.anchor)?;
        }
        Ok(self)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

//! A summary of each kind of work in a store.

use std::time::{Duration, SystemTime};

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::counts::Counts;
use super::json::rfc3339;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::ops::{Figures, KindFigures, SummariseKinds};

impl Scheduler {
    /// A summary of each kind that has stored work or a pause, or that a live process runs, sorted by
    /// kind.
    ///
    /// The counts are exact, and cost one pass over an index of all stored work. So call it every
    /// few seconds for a status page, and not for each request.
    ///
    /// ```
    /// use workhive::scheduler::{Scheduler, SchedulerError, WorkState};
    ///
    /// async fn print_queues(scheduler: &Scheduler) -> Result<(), SchedulerError> {
    ///     for kind in scheduler.kinds().await? {
    ///         let pending = kind.counts().get(WorkState::Pending);
    ///         let lag = kind.oldest_due().map(|work| work.waited()).unwrap_or_default();
    ///         println!("{}: {pending} pending, {lag:?} behind", kind.kind());
    ///     }
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn kinds(&self) -> Result<Vec<KindInfo>, SchedulerError> {
        let summarise = SummariseKinds(self.list_nodes());
        self.shared().store.run(summarise).await.map(KindInfo::all_of)
    }
}

/// How one kind of work stood when it was read. Made by [`Scheduler::kinds`], which has an example.
///
/// It serialises as an object that has a field for each method, and may gain more.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KindInfo {
    kind: String,
    counts: Counts,
    oldest_due: Option<OldestDue>,
    processes: usize,
    is_paused: bool,
}

impl KindInfo {
    pub(super) fn all_of(Figures { now, kinds }: Figures) -> Vec<Self> {
        let info = |(kind, figures): (String, KindFigures)| KindInfo {
            kind,
            counts: Counts::new(figures.counts),
            oldest_due: figures.oldest_due.map(|(due_at, id)| OldestDue {
                id,
                due_at: due_at.into(),
                waited: now.since(due_at),
            }),
            processes: figures.nodes,
            is_paused: figures.is_paused,
        };
        kinds.into_iter().map(info).collect()
    }

    /// Its [`Work::KIND`](crate::scheduler::Work::KIND).
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// How much of its work is in each state.
    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    /// Of its work that is due and not running, that which has been due longest, whatever holds it
    /// back.
    pub fn oldest_due(&self) -> Option<&OldestDue> {
        self.oldest_due.as_ref()
    }

    /// How many live processes run it.
    pub fn processes(&self) -> usize {
        self.processes
    }

    /// Whether it, or all work, is [paused](Scheduler::pause).
    pub fn is_paused(&self) -> bool {
        self.is_paused
    }
}

impl Serialize for KindInfo {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("kind", self.kind())?;
        map.serialize_entry("counts", self.counts())?;
        map.serialize_entry("oldest_due", &self.oldest_due())?;
        map.serialize_entry("processes", &self.processes())?;
        map.serialize_entry("is_paused", &self.is_paused())?;
        map.end()
    }
}

/// The work of a kind that has been due longest. [`Scheduler::info`] tells what it waits for.
///
/// It serialises as an object with `id`, `due_at` in RFC 3339, and `waited_seconds`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OldestDue {
    id: WorkId,
    due_at: SystemTime,
    waited: Duration,
}

impl OldestDue {
    /// The work's id.
    pub fn id(&self) -> WorkId {
        self.id
    }

    /// When it fell due.
    pub fn due_at(&self) -> SystemTime {
        self.due_at
    }

    /// How long it had been due when it was read, by the store's clock.
    pub fn waited(&self) -> Duration {
        self.waited
    }
}

impl Serialize for OldestDue {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("id", &self.id)?;
        map.serialize_entry("due_at", &rfc3339(self.due_at))?;
        map.serialize_entry("waited_seconds", &self.waited.as_secs_f64())?;
        map.end()
    }
}

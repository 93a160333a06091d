//! A work's attempts and its payload, read without its Rust type.

use std::time::{Duration, SystemTime};

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::json::rfc3339;
use super::processes::ProcessId;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{AttemptOutcome, HistoryEntry, NodeId, WorkId};
use crate::scheduler::ops::{ReadHistory, ReadPayload};

impl Scheduler {
    /// The work's latest attempts, oldest first, across retries and the cycles of periodic work.
    ///
    /// The store keeps 20. An attempt that is running, or the success that finished the work, comes
    /// in addition.
    ///
    /// ```
    /// use workhive::scheduler::{Scheduler, SchedulerError, WorkId};
    ///
    /// async fn print_errors(scheduler: &Scheduler, id: WorkId) -> Result<(), SchedulerError> {
    ///     for attempt in scheduler.history(id).await? {
    ///         if let (Some(process), Some(error)) = (attempt.process(), attempt.error()) {
    ///             println!("attempt {} on {process}: {error}", attempt.attempt());
    ///         }
    ///     }
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the store has no such work, or fails.
    pub async fn history(&self, id: WorkId) -> Result<Vec<AttemptInfo>, SchedulerError> {
        let (entries, processes) = self.shared().store.run(ReadHistory(id)).await?;
        let identify = |node| ProcessId::new(node, processes.iter().find(|it| it.node == node));
        let info = |entry: HistoryEntry| AttemptInfo {
            process: entry.node.map(NodeId).map(identify),
            entry,
        };
        Ok(entries.into_iter().map(info).collect())
    }

    /// The JSON of the work's payload, exactly as it is stored, even if it does not decode.
    ///
    /// # Errors
    ///
    /// If the store has no such work, or fails.
    pub async fn payload(&self, id: WorkId) -> Result<String, SchedulerError> {
        self.shared().store.run(ReadPayload(id)).await
    }
}

/// One attempt at a piece of work. Made by [`Scheduler::history`], which has an example.
///
/// It serialises as an object that has a field for each method, and may gain more. Times are in
/// RFC 3339, and the duration is `duration_seconds`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AttemptInfo {
    entry: HistoryEntry,
    process: Option<ProcessId>,
}

impl AttemptInfo {
    /// The number that [`WorkContext::attempt`](crate::scheduler::WorkContext::attempt) gave. It
    /// repeats after an attempt that does not count, and starts at 1 again with each cycle and
    /// after a [`retry`](Scheduler::retry) of finished work.
    pub fn attempt(&self) -> u32 {
        self.entry.attempt
    }

    /// The process that ran it. It is `None` for a success that a process of storage format 1
    /// recorded.
    pub fn process(&self) -> Option<&ProcessId> {
        self.process.as_ref()
    }

    /// When it was claimed.
    pub fn started_at(&self) -> SystemTime {
        self.entry.started_at.into()
    }

    /// When its outcome was stored, or `None` while it runs. For a lost attempt, that is when its
    /// work was rescued.
    pub fn ended_at(&self) -> Option<SystemTime> {
        self.entry.ended_at.map(|at| at.max(self.entry.started_at).into())
    }

    /// The time from [`started_at`](Self::started_at) to [`ended_at`](Self::ended_at).
    pub fn duration(&self) -> Option<Duration> {
        self.entry.ended_at.map(|at| at.since(self.entry.started_at))
    }

    /// How it ended, or `None` while it runs.
    pub fn outcome(&self) -> Option<AttemptOutcome> {
        self.entry.outcome
    }

    /// Why it failed, was lost or was cancelled: the error's text with its causes, up to 8 KiB.
    pub fn error(&self) -> Option<&str> {
        self.entry.error.as_deref()
    }
}

impl Serialize for AttemptInfo {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("attempt", &self.attempt())?;
        map.serialize_entry("process", &self.process())?;
        map.serialize_entry("started_at", &rfc3339(self.started_at()))?;
        map.serialize_entry("ended_at", &self.ended_at().map(rfc3339))?;
        map.serialize_entry("duration_seconds", &self.duration().map(|it| it.as_secs_f64()))?;
        map.serialize_entry("outcome", &self.outcome())?;
        map.serialize_entry("error", &self.error())?;
        map.end()
    }
}

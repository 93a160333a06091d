//! The live processes of a store, with the kinds that each runs.

use std::fmt;
use std::time::{Duration, SystemTime};

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;

use super::json::rfc3339;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{Limits, NodeId, Process};
use crate::scheduler::ops::{ListNodes, LiveNode};

impl Scheduler {
    /// The processes that have a lease on the store, oldest first: those that have started, or have
    /// scheduled ephemeral work or work with a deadline. One that was killed is listed until its
    /// lease has run out.
    ///
    /// ```
    /// use workhive::scheduler::{Scheduler, SchedulerError};
    ///
    /// async fn print_processes(scheduler: &Scheduler) -> Result<(), SchedulerError> {
    ///     for process in scheduler.processes().await? {
    ///         let kinds: Vec<_> = process.kinds().iter().map(|it| it.kind()).collect();
    ///         println!("{} runs {kinds:?}", process.id());
    ///     }
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn processes(&self) -> Result<Vec<ProcessInfo>, SchedulerError> {
        let nodes = self.shared().store.run(self.list_nodes()).await?;
        let mut processes: Vec<_> = nodes.into_iter().map(ProcessInfo::new).collect();
        processes.sort_by_key(|process| (process.started_at, process.id.node));
        Ok(processes)
    }

    pub(super) fn list_nodes(&self) -> ListNodes {
        let shared = self.shared();
        ListNodes { exclusive: shared.store.is_exclusive().then_some(shared.node) }
    }
}

/// Identifies one opened scheduler, and the process that it is in. It prints as `host:pid`.
///
/// The host and the process id are unknown for a process of storage format 1, and for one that has
/// ended and is not among the last 10,000 of its store. It serialises as an object that has a field
/// for each method, with `node` as a string, since it is too large for a JavaScript number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ProcessId {
    node: i64,
    host: Option<String>,
    pid: Option<u32>,
}

impl ProcessId {
    pub(super) fn new(node: NodeId, process: Option<&Process>) -> Self {
        Self {
            node: node.0,
            host: process.and_then(|process| process.host.clone()),
            pid: process.and_then(|process| process.pid.try_into().ok()),
        }
    }

    /// A random number, which tells apart schedulers that have the same host and process id.
    pub fn node(&self) -> i64 {
        self.node
    }

    /// The name of its machine or container.
    pub fn host(&self) -> Option<&str> {
        self.host.as_deref()
    }

    /// Its process id on that host.
    pub fn pid(&self) -> Option<u32> {
        self.pid
    }
}

impl fmt::Display for ProcessId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.host, self.pid) {
            (Some(host), Some(pid)) => f.pad(&format!("{host}:{pid}")),
            _ => f.pad(&format!("node {}", self.node)),
        }
    }
}

impl Serialize for ProcessId {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("node", &self.node.to_string())?;
        map.serialize_entry("host", &self.host)?;
        map.serialize_entry("pid", &self.pid)?;
        map.end()
    }
}

/// A live process. Made by [`Scheduler::processes`], which has an example.
///
/// It serialises as an object that has a field for each method, and may gain more.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProcessInfo {
    id: ProcessId,
    started_at: Option<SystemTime>,
    concurrency: Option<usize>,
    running: usize,
    kinds: Vec<RegisteredKind>,
}

impl ProcessInfo {
    fn new(LiveNode { id, kinds, process, running }: LiveNode) -> Self {
        let process = process.as_ref();
        Self {
            id: ProcessId::new(id, process),
            started_at: process.map(|process| process.started_at.into()),
            concurrency: process.map(|it| it.concurrency.try_into().unwrap_or(usize::MAX)),
            running,
            kinds: kinds
                .into_iter()
                .map(|(kind, limits)| RegisteredKind { kind, limits })
                .collect(),
        }
    }

    /// Which process it is.
    pub fn id(&self) -> &ProcessId {
        &self.id
    }

    /// When it took its first lease. It is `None` for a process of storage format 1.
    pub fn started_at(&self) -> Option<SystemTime> {
        self.started_at
    }

    /// How much work it runs at once. It is `None` for a process of storage format 1.
    pub fn concurrency(&self) -> Option<usize> {
        self.concurrency
    }

    /// How much work it is running.
    pub fn running(&self) -> usize {
        self.running
    }

    /// The kinds that it runs, sorted. There are none until it has started.
    pub fn kinds(&self) -> &[RegisteredKind] {
        &self.kinds
    }
}

impl Serialize for ProcessInfo {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("id", self.id())?;
        map.serialize_entry("started_at", &self.started_at().map(rfc3339))?;
        map.serialize_entry("concurrency", &self.concurrency())?;
        map.serialize_entry("running", &self.running())?;
        map.serialize_entry("kinds", self.kinds())?;
        map.end()
    }
}

/// A kind that a process runs, with the limits that it was given there.
///
/// It serialises as an object that has a field for each method, and may gain more. A rate is an
/// object with `count` and `period_seconds`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisteredKind {
    kind: String,
    limits: Limits,
}

impl RegisteredKind {
    /// Its [`Work::KIND`](crate::scheduler::Work::KIND).
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// What was given to [`Registration::concurrency`](crate::scheduler::Registration::concurrency).
    pub fn concurrency(&self) -> Option<usize> {
        self.limits.concurrency
    }

    /// The count and the period that were given to
    /// [`Registration::rate`](crate::scheduler::Registration::rate).
    pub fn rate(&self) -> Option<(usize, Duration)> {
        self.limits.rate.map(|rate| (rate.count, rate.period))
    }

    /// As [`concurrency`](Self::concurrency), for each key.
    pub fn concurrency_per_key(&self) -> Option<usize> {
        self.limits.concurrency_per_key
    }

    /// As [`rate`](Self::rate), for each key.
    pub fn rate_per_key(&self) -> Option<(usize, Duration)> {
        self.limits.rate_per_key.map(|rate| (rate.count, rate.period))
    }
}

impl Serialize for RegisteredKind {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let rate = |(count, period): (usize, Duration)| json!({ "count": count, "period_seconds": period.as_secs_f64() });
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("kind", self.kind())?;
        map.serialize_entry("concurrency", &self.concurrency())?;
        map.serialize_entry("rate", &self.rate().map(rate))?;
        map.serialize_entry("concurrency_per_key", &self.concurrency_per_key())?;
        map.serialize_entry("rate_per_key", &self.rate_per_key().map(rate))?;
        map.end()
    }
}

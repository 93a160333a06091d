//! A worker as it was at one moment.

use crate::error::{Label, WorkerId};

/// What a worker was doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WorkerState {
    /// It has not run yet, or is building its state or running its start hook.
    Starting,
    /// It has no job to run.
    Idle,
    /// It has a job to run, or is running one.
    Busy,
    /// It takes no more jobs, and is running those that it has.
    Draining,
    /// It is between two states. Its queued jobs wait for the new one.
    Restarting,
    /// It will run no more jobs.
    Stopping,
    /// It has ended.
    Stopped,
}

/// A worker as it was at one moment. The worker is not stopped for this, so under load the figures
/// may be a few jobs apart.
#[derive(Clone, Debug)]
pub struct WorkerInfo {
    pub(crate) label: Label,
    pub(in crate::worker) state: WorkerState,
    pub(in crate::worker) queued: usize,
    pub(in crate::worker) capacity: usize,
    pub(in crate::worker) jobs_done: u64,
    pub(in crate::worker) panics: u32,
    pub(in crate::worker) restarts: u32,
    pub(in crate::worker) waits_for: Vec<WorkerId>,
}

impl WorkerInfo {
    /// The worker's id.
    pub fn id(&self) -> WorkerId {
        self.label.id
    }

    /// The worker's name.
    pub fn name(&self) -> &str {
        &self.label.name
    }

    /// What it was doing.
    pub fn state(&self) -> WorkerState {
        self.state
    }

    /// How many jobs were waiting to run.
    pub fn queued(&self) -> usize {
        self.queued
    }

    /// How many jobs may wait.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many jobs it had run to their end.
    pub fn jobs_done(&self) -> u64 {
        self.jobs_done
    }

    /// How many panics it had caught.
    pub fn panics(&self) -> u64 {
        self.panics.into()
    }

    /// How many times it had got a new state.
    pub fn restarts(&self) -> u64 {
        self.restarts.into()
    }

    /// The workers that its running job or hook was waiting for: for a result, for room or for
    /// their end.
    pub fn waits_for(&self) -> &[WorkerId] {
        &self.waits_for
    }
}

//! What a failure hook is given.

use std::fmt;
use std::sync::Arc;

use crate::scheduler::model::{Record, WorkFailure, WorkId};

/// Work that has failed for good, as a hook of
/// [`Scheduler::on_failure`](crate::scheduler::Scheduler::on_failure) gets it. That method has an
/// example.
#[derive(Clone)]
pub struct FailedWork {
    record: Arc<Record>,
    failure: WorkFailure,
    payload: Option<String>,
}

impl FailedWork {
    pub(super) fn new(record: Arc<Record>, payload: Option<String>) -> Self {
        let failure = WorkFailure::decode(record.failure.as_deref().unwrap_or_default());
        Self { record, failure, payload }
    }

    /// The work's id.
    pub fn id(&self) -> WorkId {
        self.record.id
    }

    /// Its [`Work::KIND`](crate::scheduler::Work::KIND), which this process need not have
    /// registered.
    pub fn kind(&self) -> &str {
        &self.record.kind
    }

    /// How many of its attempts counted. It is 0 for work that never ran.
    pub fn attempt(&self) -> u32 {
        self.record.attempt
    }

    /// Its key within its kind, such as a tenant.
    pub fn key(&self) -> Option<&str> {
        self.record.key.as_deref()
    }

    /// Its unique name.
    pub fn name(&self) -> Option<&str> {
        self.record.name.as_deref()
    }

    /// Its tags, sorted.
    pub fn tags(&self) -> &[String] {
        &self.record.tags
    }

    /// Why it failed.
    pub fn failure(&self) -> &WorkFailure {
        &self.failure
    }

    /// The payload's JSON, exactly as it is stored. It is read just before the hook is called, and
    /// is `None` if the work had been pruned by then or the store did not answer.
    pub fn payload(&self) -> Option<&str> {
        self.payload.as_deref()
    }
}

impl fmt::Debug for FailedWork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FailedWork")
            .field("id", &self.id())
            .field("kind", &self.kind())
            .field("failure", &self.failure)
            .finish_non_exhaustive()
    }
}

//! An attempt that a test makes up, with no store behind it.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::scheduler::client::Scheduler;
use crate::scheduler::model::codec::{decode, encode};
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Merger, WorkId};
use crate::scheduler::runner::{AttemptData, AttemptHandle, SavedProgress, StopReason};
use crate::scheduler::work::WorkContext;

#[derive(Clone, Debug, Default)]
pub(crate) struct FakeAttempt {
    pub(crate) earlier_attempts: u32,
    pub(crate) is_last: bool,
    pub(crate) snoozes: u32,
    pub(crate) parent_outputs: Vec<String>,
    pub(crate) merger: Merger,
    pub(crate) checkpoint: Option<String>,
}

impl FakeAttempt {
    pub(crate) fn json(value: &(impl Serialize + ?Sized)) -> Result<String> {
        encode("the value", value)
    }

    /// The context does not keep `scheduler` alive.
    pub(crate) fn context(self, scheduler: Option<&Scheduler>) -> Result<WorkContext> {
        if let Some(name) = self.merger.0.name() {
            return Err(SchedulerError::invalid(format!(
                "a worker that runs alone cannot use the registered merger {name:?}"
            )));
        }
        let input = self
            .merger
            .0
            .merge(&self.parent_outputs)
            .map_err(|error| SchedulerError::invalid(error.to_string()))?;
        let data = AttemptData {
            handle: AttemptHandle::new(WorkId(1), 0, "", Arc::default()),
            attempt: self.earlier_attempts.saturating_add(1),
            is_last: self.is_last,
            snoozes: self.snoozes,
            input: (!self.parent_outputs.is_empty()).then_some(input),
            parent_outputs: self.parent_outputs,
            saved: Mutex::new(SavedProgress { progress: None, checkpoint: self.checkpoint }),
        };
        Ok(WorkContext::new(data, None, scheduler.map(Scheduler::downgrade).unwrap_or_default()))
    }

    pub(crate) fn stop(cx: &WorkContext, reason: StopReason) {
        cx.data.handle.stop(reason);
    }

    pub(crate) fn progress<T: DeserializeOwned>(cx: &WorkContext) -> Result<Option<T>> {
        let saved = cx.data.saved.lock();
        saved.progress.as_deref().map(|json| decode("the progress", json)).transpose()
    }
}

//! What an entity's worker has beyond other workers: a condition on each of its jobs, and a way for
//! a job to find the entity that it belongs to.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::shared::Core;
use super::status::JobGate;
use crate::worker::mailbox::JobSeq;

/// The job or hook that a worker is polling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RunningJobId {
    seq: JobSeq,
    /// The job does not hold up its worker.
    pub(crate) is_concurrent: bool,
}

impl Core {
    /// Meaningful only on the worker itself.
    pub(crate) fn running_job_id(&self) -> RunningJobId {
        RunningJobId {
            seq: self.mailbox.running(),
            is_concurrent: self.polls_concurrent.load(Relaxed),
        }
    }

    /// The worker's gate, if it has one of the type `G`.
    pub(crate) fn job_gate<G: JobGate>(&self) -> Option<Arc<G>> {
        let gate: Arc<dyn Any + Send + Sync> = self.status.lock().ext.as_ref()?.job_gate.clone()?;
        gate.downcast().ok()
    }
}

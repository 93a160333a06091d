//! Reading a worker's [`WorkerInfo`].

use super::core::{Core, Stage};
use super::deadlock::waits_for;
use super::mailbox::Phase;
use super::observe::{WorkerInfo, WorkerState};

impl Core {
    pub(crate) fn info(&self) -> WorkerInfo {
        let status = self.status.lock();
        let (stage, panics, restarts) = (status.stage, status.panics, status.restarts);
        drop(status);
        let state = match (stage, self.mailbox.phase()) {
            (Stage::Ended, _) => WorkerState::Stopped,
            (_, Phase::Stopping | Phase::Ended) => WorkerState::Stopping,
            (Stage::Starting, _) => WorkerState::Starting,
            (Stage::Stopping | Stage::Down, _) => WorkerState::Restarting,
            (Stage::Serving, Phase::Draining) => WorkerState::Draining,
            (Stage::Serving, _) if self.load() > 0 => WorkerState::Busy,
            (Stage::Serving, _) => WorkerState::Idle,
        };
        WorkerInfo {
            label: self.label(),
            state,
            queued: self.mailbox.len(),
            capacity: self.mailbox.capacity(),
            jobs_done: self.mailbox.finished(),
            panics,
            restarts,
            waits_for: waits_for(self),
        }
    }
}

//! How far a forwarded call has come. Progress is tracked only for a call that someone waits for.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::core::{Core, ForwardedCall};
use super::mailbox::JobSeq;

pub(crate) struct ForwardProgress {
    workers: Vec<Arc<Core>>,
    position: Mutex<Position>,
}

pub(super) struct Position {
    /// An index into `workers`.
    hop: usize,
    /// The call's job on that worker.
    seq: JobSeq,
    /// The sender has given up, so no further job begins.
    cancelled: bool,
}

impl ForwardProgress {
    pub(super) fn new(workers: Vec<Arc<Core>>) -> Arc<Self> {
        let position = Position { hop: 0, seq: JobSeq::NONE, cancelled: false };
        Arc::new(Self { workers, position: Mutex::new(position) })
    }

    /// Records the first job's number, unless that job has already forwarded its output.
    pub(super) fn begin(&self, seq: JobSeq) {
        let mut position = self.lock();
        if position.hop == 0 {
            position.seq = seq;
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Position> {
        self.position.lock()
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.lock().cancelled
    }

    pub(crate) fn workers(&self) -> &[Arc<Core>] {
        &self.workers
    }

    /// Keeps every later job from beginning. Gives the job that the call has reached, and the index
    /// of its worker.
    pub(super) fn cancel(&self) -> (usize, JobSeq) {
        let mut position = self.lock();
        position.cancelled = true;
        (position.hop, position.seq)
    }
}

impl ForwardedCall<Core> for ForwardProgress {
    fn workers_ahead(&self) -> &[Arc<Core>] {
        let position = self.lock();
        let ahead = &self.workers[position.hop..];
        // A last job that has begun still gives the result.
        let goes_on = !position.cancelled || ahead.len() == 1;
        if goes_on && ahead[0].mailbox.is_unfinished(position.seq) { ahead } else { &[] }
    }
}

impl Position {
    pub(super) fn is_cancelled(&self) -> bool {
        self.cancelled
    }

    pub(super) fn advance(&mut self, seq: JobSeq) {
        self.hop += 1;
        self.seq = seq;
    }
}

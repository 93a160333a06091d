//! Tracks the latest `run_now` of each id while it runs, so that the next one can cancel it.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::{Stopped, Worker, WorkerId, current};

#[derive(Default)]
pub(crate) struct RunNowTable(Mutex<HashMap<String, Latest>>);

struct Latest {
    worker: WorkerId,
    ended: Stopped,
    /// A later run with the same id drops this sender, which cancels this run.
    _cancel_on_drop: oneshot::Sender<()>,
}

/// The state of a run's worker. Dropping it removes the run from the table, unless a later run has
/// taken the id.
pub(crate) struct RunNowGuard {
    table: Arc<RunNowTable>,
    id: String,
}

impl RunNowTable {
    /// Cancels the earlier run of `id`, if any, and spawns the worker of a new run. Gives that
    /// worker, a receiver that resolves when a later run cancels the new one, and a future for the
    /// end of the earlier run.
    pub(crate) fn replace(
        self: &Arc<Self>,
        id: String,
    ) -> (Worker<RunNowGuard>, oneshot::Receiver<()>, Option<Stopped>) {
        let guard = RunNowGuard { table: self.clone(), id: id.clone() };
        let worker = Worker::builder().name("workhive.run-now").spawn(guard);
        let (_cancel_on_drop, cancelled) = oneshot::channel();
        let latest = Latest { worker: worker.id(), ended: worker.stopped(), _cancel_on_drop };
        let earlier = self.0.lock().insert(id, latest);
        (worker, cancelled, earlier.map(|earlier| earlier.ended))
    }
}

impl Drop for RunNowGuard {
    fn drop(&mut self) {
        let me = current().map(|me| me.id());
        let mut table = self.table.0.lock();
        if table.get(&self.id).map(|latest| latest.worker) == me {
            table.remove(&self.id);
        }
    }
}

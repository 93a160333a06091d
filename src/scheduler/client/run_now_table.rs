//! The latest `run_now` of each id, until that run has ended.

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
    /// A later run with the same id drops this, which cancels the run.
    _cancel_on_drop: oneshot::Sender<()>,
}

/// The state of a run's worker, which frees the id when the worker ends.
pub(crate) struct RunNowGuard {
    table: Arc<RunNowTable>,
    id: String,
}

impl RunNowTable {
    /// Spawns the worker of a new run, and cancels the earlier run of `id`. Also gives what resolves
    /// when the new run is cancelled in turn, and the end of the earlier run.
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

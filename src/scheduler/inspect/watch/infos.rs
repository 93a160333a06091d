//! Combines the reads of the observers that each follow one piece of work.

use std::collections::HashMap;
use std::mem::take;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::pace::timed;
use super::task::Task;
use crate::scheduler::inspect::info::WorkInfo;
use crate::scheduler::inspect::read::find_with_waits;
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::runner::Shared;
use crate::scheduler::store::Filter;

/// The most work in one read. Each may have a large output.
pub(super) const MAX_INFOS: usize = 256;

/// How the work stands, if it is stored, and how long the read of its batch took.
type Answer = (Result<Option<WorkInfo>>, Duration);

#[derive(Default)]
pub(crate) struct Infos {
    queue: Mutex<Queue>,
    on_request: Notify,
}

#[derive(Default)]
struct Queue {
    requests: Vec<(WorkId, oneshot::Sender<Answer>)>,
    is_stopped: bool,
}

impl Infos {
    /// Reads work `id` with the next batch, which begins after this call.
    pub(crate) async fn read(&self, id: WorkId) -> Answer {
        let (reply, answer) = oneshot::channel();
        {
            let mut queue = self.queue.lock();
            let request = (!queue.is_stopped).then_some((id, reply));
            queue.requests.extend(request);
        }
        self.on_request.notify_one();
        answer.await.unwrap_or_else(|_| (Err(SchedulerError::closed()), Duration::ZERO))
    }

    /// Fails all reads, those to come too.
    pub(super) fn stop(&self) {
        *self.queue.lock() = Queue { requests: Vec::new(), is_stopped: true };
    }

    pub(super) async fn run(&self, task: &Task) -> Option<()> {
        loop {
            task.idle(self.on_request.notified()).await?;
            let mut requests = take(&mut self.queue.lock().requests).into_iter().peekable();
            while requests.peek().is_some() {
                let batch: Vec<_> = requests.by_ref().take(MAX_INFOS).collect();
                let ids = batch.iter().map(|(id, _)| *id).collect();
                let (found, cost) = timed(find_by_id(&task.shared, ids)).await;
                for (id, reply) in batch {
                    let info = found.as_ref().map(|found| found.get(&id).cloned());
                    let _ = reply.send((info.map_err(Clone::clone), cost));
                }
            }
        }
    }
}

pub(super) async fn find_by_id(
    shared: &Shared,
    ids: Vec<WorkId>,
) -> Result<HashMap<WorkId, WorkInfo>> {
    let infos = find_with_waits(shared, Filter::ids(ids)).await?;
    Ok(infos.into_iter().map(|info| (info.id(), info)).collect())
}

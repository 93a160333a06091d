//! Calling a failure hook. Each hook has its own queue and tasks, so a slow hook delays neither the
//! store nor another hook.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::timeout;
use tracing::Instrument;

use super::failed_work::FailedWork;
use super::guarded::GuardedCall;
use crate::scheduler::model::Record;
use crate::scheduler::ops::ReadPayload;
use crate::scheduler::store::Store;

/// How many calls of one hook run at once.
const MAX_CALLS: usize = 32;

/// How many failures can wait for one hook.
const MAX_WAITING: usize = 100_000;

/// How long a call may take before its future is dropped.
const CALL_LIMIT: Duration = Duration::from_secs(60);

/// How long a call waits for the work's payload before it goes ahead without.
const PAYLOAD_LIMIT: Duration = Duration::from_secs(10);

pub(crate) type FailureFn = dyn Fn(FailedWork) -> BoxFuture<'static, ()> + Send + Sync;

pub(super) struct FailureHook {
    hook: Box<FailureFn>,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Arc<Record>>,
    /// The tasks that are in `call_until_none_waits`, or about to be.
    callers: usize,
}

impl FailureHook {
    pub(super) fn new(hook: Box<FailureFn>) -> Self {
        Self { hook, queue: Mutex::default() }
    }

    /// Gives how many more tasks must now run [`call_until_none_waits`](Self::call_until_none_waits).
    pub(super) fn enqueue(&self, failed: &[Arc<Record>]) -> usize {
        let mut queue = self.queue.lock();
        let taken = failed.len().min(MAX_WAITING - queue.waiting.len());
        queue.waiting.extend(failed[..taken].iter().cloned());
        let new_callers = taken.min(MAX_CALLS - queue.callers);
        queue.callers += new_callers;
        drop(queue);
        if taken < failed.len() {
            tracing::warn!(
                count = failed.len() - taken,
                "a failure hook is {MAX_WAITING} calls behind, and will not hear of some failures"
            );
        }
        new_callers
    }

    pub(super) async fn call_until_none_waits(&self, store: &Store) {
        while let Some(record) = self.next_or_leave() {
            let span = tracing::info_span!(parent: None, "failed_work", id = record.id.0, kind = record.kind);
            self.call(record, store).instrument(span).await;
        }
    }

    fn next_or_leave(&self) -> Option<Arc<Record>> {
        let mut queue = self.queue.lock();
        let next = queue.waiting.pop_front();
        queue.callers -= usize::from(next.is_none());
        next
    }

    async fn call(&self, record: Arc<Record>, store: &Store) {
        let payload = timeout(PAYLOAD_LIMIT, store.run(ReadPayload(record.id))).await;
        let failed = FailedWork::new(record, payload.ok().and_then(Result::ok));
        if timeout(CALL_LIMIT, GuardedCall::new(|| (self.hook)(failed))).await.is_err() {
            tracing::warn!("a failure hook did not end within {CALL_LIMIT:?}, and was dropped");
        }
    }
}

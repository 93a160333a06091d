//! Combines concurrent `schedule` calls into one insert, to save round trips to a remote store.

use crate::scheduler::model::error::{Result, ResultExt};
use crate::scheduler::model::{NodeId, Plan, Rate};
use crate::scheduler::ops::{Placed, Schedule};
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::Store;
use crate::{OnPanic, Promise, Worker, current, promise};

/// A batch ends with the payload that takes it past this many bytes.
const BATCH_BYTES: usize = 4 << 20;

pub(crate) struct InsertBatcher {
    store: Store,
    node: NodeId,
    quota: Rate,
    plans: Vec<Plan>,
    promises: Vec<Promise<Result<Placed>>>,
    bytes: usize,
}

impl InsertBatcher {
    pub(crate) fn spawn(store: Store, node: NodeId, quota: Rate) -> Worker<Self> {
        let factory = move || Self {
            store: store.clone(),
            node,
            quota,
            plans: Vec::new(),
            promises: Vec::new(),
            bytes: 0,
        };
        Worker::builder()
            .name("workhive.clerk")
            .stop_last()
            .on_panic(OnPanic::Restart)
            .spawn_with(factory)
    }

    /// Stores `plan` with the next batch. The plan must be [batchable](Plan::is_batchable): any
    /// other could be refused, and would fail the whole batch.
    pub(crate) async fn schedule(batcher: &Worker<Self>, plan: Plan) -> Result<Placed> {
        let (promise, placed) = promise();
        batcher.call_async((plan, promise), Self::push).tell().await.store_err()?;
        placed.await.store_err()?
    }

    async fn push(&mut self, (plan, promise): (Plan, Promise<Result<Placed>>)) {
        self.bytes += plan.items.iter().map(|item| item.payload.len()).sum::<usize>();
        self.plans.push(plan);
        self.promises.push(promise);
        // Queued behind the `push` jobs that are in the mailbox by now, so that they join this
        // batch.
        let insert_later =
            || current()?.downcast::<Self>()?.call_async((), Self::insert).try_tell().ok();
        let is_full = self.plans.len() >= MAX_BATCH || self.bytes >= BATCH_BYTES;
        if is_full || (self.plans.len() == 1 && insert_later().is_none()) {
            self.insert(()).await;
        }
    }

    async fn insert(&mut self, (): ()) {
        if self.plans.is_empty() {
            return;
        }
        self.bytes = 0;
        let op =
            Schedule { plans: std::mem::take(&mut self.plans), node: self.node, quota: self.quota };
        match self.store.run(op).await {
            Ok(placed) => self
                .promises
                .drain(..)
                .zip(placed)
                .for_each(|(promise, placed)| promise.set(Ok(placed))),
            Err(error) => {
                self.promises.drain(..).for_each(|promise| promise.set(Err(error.clone())))
            }
        }
    }
}

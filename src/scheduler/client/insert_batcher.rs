//! Combines concurrent `schedule` calls into one insert, to save round trips to a remote store.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};
use crate::scheduler::model::{NodeId, Plan, Rate};
use crate::scheduler::ops::{Placed, Schedule};
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::Store;
use crate::{OnPanic, Promise, Worker, current, promise};

/// A batch ends with the payload that takes it past this many bytes.
const BATCH_BYTES: usize = 4 << 20;

/// How often an insert that takes long checks whether any of its callers still waits.
const CALLER_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A plan, when its caller asked, and where the result goes.
type Request = (Plan, Instant, Promise<Result<Placed>>);

pub(crate) struct InsertBatcher {
    store: Store,
    node: NodeId,
    quota: Rate,
    plans: Vec<Plan>,
    promises: Vec<Promise<Result<Placed>>>,
    bytes: usize,
    /// When the last insert that timed out on a lock began, and its error. A request that was
    /// already queued then has waited as long, and fails too.
    lock_timeout: Option<(Instant, SchedulerError)>,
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
            lock_timeout: None,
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
        batcher.call_async((plan, Instant::now(), promise), Self::push).tell().await.store_err()?;
        placed.await.store_err()?
    }

    async fn push(&mut self, (plan, asked_at, promise): Request) {
        if promise.is_closed() {
            return;
        }
        if let Some((_, error)) = self.lock_timeout.as_ref().filter(|(began, _)| asked_at < *began)
        {
            return promise.set(Err(error.clone()));
        }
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
        let began = Instant::now();
        let result = tokio::select! {
            biased;
            result = self.store.run(op) => result,
            () = until_all_closed(&mut self.promises) => {
                tracing::debug!("an insert was given up, because its callers have gone");
                return self.promises.clear();
            }
        };
        match result {
            Ok(placed) => self
                .promises
                .drain(..)
                .zip(placed)
                .for_each(|(promise, placed)| promise.set(Ok(placed))),
            Err(error) => {
                if error.is_lock_timeout() {
                    self.lock_timeout = Some((began, error.clone()));
                }
                self.promises.drain(..).for_each(|promise| promise.set(Err(error.clone())))
            }
        }
    }
}

async fn until_all_closed(promises: &mut [Promise<Result<Placed>>]) {
    loop {
        sleep(CALLER_CHECK_INTERVAL).await;
        if promises.iter().all(Promise::is_closed) {
            return;
        }
    }
}

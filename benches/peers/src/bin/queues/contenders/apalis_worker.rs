//! What apalis's two backends share: the item, its handler, and the task that runs a worker.

use anyhow::{Context, Result};
use apalis::prelude::{BoxDynError, Data, WorkerError};
use futures::FutureExt;
use futures::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::ledger::Ledger;

#[derive(Clone, Deserialize, Serialize)]
pub struct Item {
    pub number: u64,
}

pub async fn handle(item: Item, ledger: Data<Ledger>) -> Result<(), BoxDynError> {
    ledger.record(item.number);
    Ok(())
}

/// A new name each time, since apalis refuses one that was lately in use.
pub fn name() -> String {
    format!("worker-{:x}", fastrand::u64(..))
}

/// The signal that a worker's `run_until` takes.
type Signal = BoxFuture<'static, Result<(), WorkerError>>;

pub struct Running {
    stop: oneshot::Sender<()>,
    task: JoinHandle<Result<(), WorkerError>>,
}

impl Running {
    pub fn spawn<F>(run_until: impl FnOnce(Signal) -> F) -> Self
    where
        F: Future<Output = Result<(), WorkerError>> + Send + 'static,
    {
        let (stop, stopped) = oneshot::channel();
        Self { stop, task: tokio::spawn(run_until(stopped.map(|_| Ok(())).boxed())) }
    }

    pub async fn stop(self) -> Result<()> {
        drop(self.stop);
        self.task.await?.context("the worker failed")
    }
}

//! Writes the outcomes of attempts, in batches. If a write fails, the write is retried, and the
//! work does not run again.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::service::{LAST_WRITE_LIMIT, OP_TIMEOUT, Role, Service, with_timeout};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::error::{Result, SchedulerErrorKind};
use crate::scheduler::ops::{Complete, Completion};
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::StoreRetry;
use crate::scheduler::store::batch_len;

pub(super) struct Completer {
    shared: Arc<Shared>,
    role: Role,
}

/// Completions that are being written. If the write fails or is aborted, dropping this guard puts
/// them back at the front of the queue.
struct Batch<'a> {
    shared: &'a Shared,
    completions: Option<Arc<[Completion]>>,
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        if let Some(completions) = &self.completions {
            self.shared.in_flight.lock().completions.splice(..0, completions.iter().cloned());
            self.shared.on_completion.notify();
        }
    }
}

impl Completer {
    pub(super) fn new(shared: Arc<Shared>, role: Role) -> Self {
        Self { shared, role }
    }

    /// Gives whether there was anything to write.
    async fn write_batch(&self) -> Result<bool> {
        let shared = &*self.shared;
        let completions: Arc<[Completion]> = {
            let waiting = &mut shared.in_flight.lock().completions;
            let count = batch_len(waiting, MAX_BATCH, |completion| completion.outcome.size());
            waiting.drain(..count).collect()
        };
        if completions.is_empty() {
            return Ok(false);
        }
        let mut batch = Batch { shared, completions: Some(completions.clone()) };
        let stale =
            with_timeout(OP_TIMEOUT, shared.store.run(Complete(completions.clone()))).await?;
        batch.completions = None;
        if !stale.is_empty() {
            tracing::info!(
                ids = ?stale,
                "outcomes were not recorded, because their attempts no longer held the work"
            );
        }
        shared.in_flight.mark_written(&completions);
        shared.bus.on_queued.notify();
        if shared.in_flight.lock().backlog {
            shared.on_backlog.notify();
        }
        Ok(true)
    }

    /// Writes all waiting completions, and retries failures until the store is closed.
    async fn flush(&self) {
        let mut retry = StoreRetry::new(Self::TASK);
        loop {
            match self.write_batch().await {
                Ok(true) => {}
                Err(error) if error.kind() != SchedulerErrorKind::Closed => {
                    sleep(retry.failed(&error)).await
                }
                Ok(false) | Err(_) => return,
            }
        }
    }
}

impl Service for Completer {
    const TASK: &'static str = "write the outcomes of work";

    async fn run_once(&mut self) -> Result<Duration> {
        let min_batch = if self.role == Role::Overflow { MAX_BATCH } else { 1 };
        if self.shared.in_flight.lock().completions.len() < min_batch {
            return Ok(Duration::MAX);
        }
        self.write_batch().await.map(|_| Duration::ZERO)
    }

    async fn finish(&mut self) -> Result<(), BoxError> {
        // The primary completer ends after the overflow completer, so it writes what is left.
        if self.role == Role::Primary {
            let _ = timeout(LAST_WRITE_LIMIT, self.flush()).await;
        }
        Ok(())
    }
}

//! Writes the outcomes of attempts, in batches. If a write fails, the write is retried, and the
//! work does not run again. An outcome whose work another transaction has locked is postponed, and
//! the rest of its batch is written without it.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::service::{LAST_WRITE_LIMIT, OP_TIMEOUT, Role, Service, with_timeout};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::{Result, SchedulerErrorKind};
use crate::scheduler::ops::{Complete, Completion, Unrecorded};
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::StoreRetry;
use crate::scheduler::store::batch_len;

/// How long a shutdown waits for the locks that hold up outcomes, if less of its grace is left.
const LAST_LOCK_WAIT: Duration = Duration::from_secs(2);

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
        let Unrecorded { stale, locked } =
            with_timeout(OP_TIMEOUT, shared.store.run(Complete(completions.clone()))).await?;
        batch.completions = None;
        if !stale.is_empty() {
            tracing::info!(
                ids = ?stale,
                "outcomes were not recorded, because their attempts no longer held the work"
            );
        }
        let written = self.postpone(completions, &locked);
        shared.postponed.lock().mark_written(&written);
        shared.in_flight.mark_written(&written);
        shared.bus.on_queued.notify();
        if shared.in_flight.lock().backlog {
            shared.on_backlog.notify();
        }
        Ok(true)
    }

    /// Postpones the completions of the `locked` work, and gives the others.
    fn postpone(
        &self,
        completions: Arc<[Completion]>,
        locked: &HashSet<WorkId>,
    ) -> Arc<[Completion]> {
        if locked.is_empty() {
            return completions;
        }
        let (postponed, written): (Vec<_>, Vec<_>) =
            completions.iter().cloned().partition(|completion| locked.contains(&completion.id));
        postponed.into_iter().for_each(|completion| self.shared.postponed.lock().add(completion));
        self.shared.on_completion.notify();
        written.into()
    }

    /// Queues the postponed completions if they are due for another try.
    fn requeue_postponed(&self) {
        let due = self.shared.postponed.lock().take_due();
        if !due.is_empty() {
            self.shared.in_flight.lock().completions.extend(due);
        }
    }

    /// Writes all waiting completions, and retries failures until the store is closed. Postponed
    /// completions are tried until the shutdown's grace ends.
    async fn flush(&self) {
        let mut retry = StoreRetry::new(Self::TASK);
        let grace_left = self.shared.in_flight.lock().grace_left(Duration::ZERO);
        let (began, lock_wait) =
            (Instant::now(), grace_left.unwrap_or_default().max(LAST_LOCK_WAIT));
        loop {
            self.requeue_postponed();
            let pause = match self.write_batch().await {
                Ok(true) => continue,
                Ok(false) if began.elapsed() < lock_wait => {
                    self.shared.postponed.lock().pause_left()
                }
                Err(error) if error.kind() != SchedulerErrorKind::Closed => {
                    Some(retry.failed(&error))
                }
                Ok(false) | Err(_) => None,
            };
            let Some(pause) = pause else { return };
            sleep(pause).await;
        }
    }
}

impl Service for Completer {
    const TASK: &'static str = "write the outcomes of work";

    async fn run_once(&mut self) -> Result<Duration> {
        let min_batch = if self.role == Role::Overflow { MAX_BATCH } else { 1 };
        let is_primary = self.role == Role::Primary;
        if is_primary {
            self.requeue_postponed();
        }
        if self.shared.in_flight.lock().completions.len() < min_batch {
            let pause = self.shared.postponed.lock().pause_left().filter(|_| is_primary);
            return Ok(pause.unwrap_or(Duration::MAX));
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

//! Writes how attempts ended, many at a time. A write that fails is tried again; the work is not.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::service::{LAST_WRITE_LIMIT, Part, STEP_LIMIT, Shift, within};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::error::{Result, SchedulerErrorKind};
use crate::scheduler::ops::{Finish, Report};
use crate::scheduler::store::PAGE;
use crate::scheduler::store::Trouble;
use crate::scheduler::store::batch_len;

pub(super) struct Recorder {
    shared: Arc<Shared>,
    shift: Shift,
}

/// Reports on their way to the store. Unless they get there, they go back to the ledger.
struct Batch<'a> {
    shared: &'a Shared,
    reports: Option<Arc<[Report]>>,
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        if let Some(reports) = &self.reports {
            self.shared.ledger.books().reports.splice(..0, reports.iter().cloned());
            self.shared.on_report.ring();
        }
    }
}

impl Recorder {
    pub(super) fn new(shared: Arc<Shared>, shift: Shift) -> Self {
        Self { shared, shift }
    }

    /// Gives whether there was anything to write.
    async fn write_batch(&self) -> Result<bool> {
        let shared = &*self.shared;
        let reports: Arc<[Report]> = {
            let waiting = &mut shared.ledger.books().reports;
            let count = batch_len(waiting, PAGE, |report| report.outcome.size());
            waiting.drain(..count).collect()
        };
        if reports.is_empty() {
            return Ok(false);
        }
        let mut batch = Batch { shared, reports: Some(reports.clone()) };
        let stale = within(STEP_LIMIT, shared.store.run(Finish(reports.clone()))).await?;
        batch.reports = None;
        if !stale.is_empty() {
            tracing::info!(
                ids = ?stale,
                "outcomes were not recorded, because their attempts no longer held the work"
            );
        }
        shared.ledger.written(&reports);
        shared.hub.on_queued.ring();
        if shared.ledger.books().backlog {
            shared.on_backlog.ring();
        }
        Ok(true)
    }

    async fn flush(&self) {
        let mut trouble = Trouble::new(Self::TASK);
        loop {
            match self.write_batch().await {
                Ok(true) => {}
                Err(error) if error.kind() != SchedulerErrorKind::Closed => {
                    sleep(trouble.failed(&error)).await
                }
                Ok(false) | Err(_) => return,
            }
        }
    }
}

impl Part for Recorder {
    const TASK: &'static str = "write the outcomes of work";

    async fn act(&mut self) -> Result<Duration> {
        let least = if self.shift == Shift::Relief { PAGE } else { 1 };
        if self.shared.ledger.books().reports.len() < least {
            return Ok(Duration::MAX);
        }
        self.write_batch().await.map(|_| Duration::ZERO)
    }

    async fn finish(&mut self) -> Result<(), BoxError> {
        // The regular one stops last.
        if self.shift == Shift::Regular {
            let _ = timeout(LAST_WRITE_LIMIT, self.flush()).await;
        }
        Ok(())
    }
}

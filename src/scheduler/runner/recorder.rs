//! Writes how attempts ended, many at a time. A write that fails is tried again; the work is not.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::pace::{LAST_WRITE_LIMIT, Part, STEP_LIMIT, within};
use super::shared::Shared;
use crate::scheduler::changes::Bell;
use crate::scheduler::error::{Result, SchedulerErrorKind};
use crate::scheduler::steps::{Finish, PAGE, Report};
use crate::scheduler::trouble::Trouble;
use crate::{Actor, BoxError, Exit, OnTask, Timer, Worker};

/// A batch ends with the outcome that takes it past this many bytes, far below what a statement can
/// hold.
const BATCH_BYTES: usize = 16 << 20;

pub(super) struct Recorder {
    shared: Arc<Shared>,
    alarm: Option<Timer>,
    trouble: Trouble,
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
        }
    }
}

impl Recorder {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, alarm: None, trouble: Trouble::new("write the outcomes of work") }
    }

    /// Gives whether there was anything to write.
    async fn write_batch(&self) -> Result<bool> {
        let shared = &*self.shared;
        let reports: Arc<[Report]> = {
            let waiting = &mut shared.ledger.books().reports;
            let mut bytes = 0;
            let fits = |report: &&Report| {
                let before = bytes;
                bytes += report.outcome.size();
                before < BATCH_BYTES
            };
            let count = waiting.iter().take(PAGE).take_while(fits).count();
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
        Ok(true)
    }

    async fn flush(&mut self) {
        loop {
            match self.write_batch().await {
                Ok(true) => {}
                Err(error) if error.kind() != SchedulerErrorKind::Closed => {
                    sleep(self.trouble.failed(&error)).await
                }
                Ok(false) | Err(_) => return,
            }
        }
    }
}

impl Part for Recorder {
    fn bell(&self) -> &Bell {
        &self.shared.on_report
    }

    fn alarm(&mut self) -> &mut Option<Timer> {
        &mut self.alarm
    }

    async fn act(&mut self) -> Duration {
        if let Some(left) = self.trouble.wait_left() {
            return left;
        }
        // As for claims: a server works on each batch with one processor.
        let twice =
            self.shared.store.is_remote() && self.shared.ledger.books().reports.len() > PAGE;
        let second = async { if twice { self.write_batch().await } else { Ok(false) } };
        let (first, second) = tokio::join!(self.write_batch(), second);
        match first.and(second) {
            Ok(_) => {
                self.trouble.succeeded();
                if self.shared.ledger.books().reports.is_empty() {
                    Duration::MAX
                } else {
                    Duration::ZERO
                }
            }
            Err(error) => self.trouble.failed(&error),
        }
    }
}

impl Actor for Recorder {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.bell().ring();
        Ok(())
    }

    async fn on_stop(&mut self, _: &Exit) -> Result<(), BoxError> {
        if self.myself().is_closed() {
            let _ = timeout(LAST_WRITE_LIMIT, self.flush()).await;
        }
        Ok(())
    }
}

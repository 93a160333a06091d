//! Retrying all the work that a query chooses.

use std::collections::BTreeSet;

use super::query::Query;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::error::{SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{WorkId, WorkState};
use crate::scheduler::ops::RetryBatch;

/// How many errors a report keeps.
const MOST_REASONS: usize = 100;

impl Scheduler {
    /// [Retries](Self::retry) all the work that `query` chooses, up to 1,000 in a transaction.
    ///
    /// A query that names no state chooses failed work. Cancelled work, and work in its backoff, is
    /// retried only if the query names that state.
    ///
    /// ```
    /// use workhive::scheduler::{Query, Scheduler, SchedulerError};
    ///
    /// async fn retry_invoices(scheduler: &Scheduler) -> Result<(), SchedulerError> {
    ///     let report = scheduler.retry_all(Query::all().kind("billing.send-invoice")).await?;
    ///     println!("retried {}, and could not retry {}", report.retried(), report.refused());
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the query names any other state, or has a name that no work could have. Also if the store
    /// fails, in which case some of the work may have been retried.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it may have retried some of the work. Call it again for the rest.
    pub async fn retry_all(&self, query: impl Into<Query>) -> Result<RetryReport, SchedulerError> {
        let mut filter = query.into().checked()?;
        let can_retry = |it: &&WorkState| it.is_failed_or_cancelled() || **it == WorkState::Backoff;
        if let Some(state) = filter.states.iter().find(|state| !can_retry(state)) {
            return Err(SchedulerError::invalid(format!(
                "{state} work cannot be retried; choose the states failed, cancelled or backoff"
            )));
        }
        if filter.states.is_empty() {
            filter.states.push(WorkState::Failed);
        }
        let mut report = RetryReport::default();
        loop {
            let batch = self.shared().store.run(RetryBatch(filter.clone())).await?;
            report.retried += batch.retried;
            self.retry_linked(batch.linked, &mut report).await?;
            filter.after = batch.next_after;
            if filter.after.is_none() {
                return Ok(report);
            }
        }
    }

    async fn retry_linked(
        &self,
        linked: Vec<(WorkId, Option<WorkId>)>,
        report: &mut RetryReport,
    ) -> Result<(), SchedulerError> {
        use SchedulerErrorKind::{Conflict, NotFound};

        let mut revived = BTreeSet::new();
        for (id, inherited_from) in linked {
            // Parents come first, and a parent's retry revives the work that ended with it.
            let is_revived = inherited_from.is_some_and(|parent| revived.contains(&parent));
            match if is_revived { Ok(()) } else { self.retry(id).await } {
                Ok(()) => _ = revived.insert(id),
                Err(error) if matches!(error.kind(), Conflict | NotFound) => {
                    report.refused += 1;
                    report.reasons.extend((report.refused <= MOST_REASONS).then_some(error));
                }
                Err(error) => return Err(error),
            }
        }
        report.retried += revived.len();
        Ok(())
    }
}

/// What [`Scheduler::retry_all`] did.
#[derive(Clone, Debug, Default)]
pub struct RetryReport {
    retried: usize,
    refused: usize,
    reasons: Vec<SchedulerError>,
}

impl RetryReport {
    /// How much of the chosen work was retried.
    pub fn retried(&self) -> usize {
        self.retried
    }

    /// How much of it could not be, as when a parent did not succeed or newer work has its name.
    pub fn refused(&self) -> usize {
        self.refused
    }

    /// The errors of the first 100 that were refused. Each names its work.
    pub fn reasons(&self) -> &[SchedulerError] {
        &self.reasons
    }
}

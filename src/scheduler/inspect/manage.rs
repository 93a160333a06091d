//! The scheduler's methods for reading, cancelling, retrying and pruning stored work.

use std::time::Duration;

use super::counts::Counts;
use super::info::WorkInfo;
use super::observe::Observation;
use super::query::{Page, Query};
use super::read::find_with_waits;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::ops::{Cancel, Count, Prune, PruneKeys, Retry};
use crate::scheduler::store::Filter;
use crate::scheduler::store::MAX_BATCH;

impl Scheduler {
    /// How the work stands now.
    ///
    /// # Errors
    ///
    /// If the store has no such work, or fails.
    pub async fn info(&self, id: WorkId) -> Result<WorkInfo, SchedulerError> {
        find_with_waits(self.shared(), Filter::ids([id]))
            .await?
            .pop()
            .ok_or_else(|| SchedulerError::not_found(id))
    }

    /// All unfinished work, oldest first. Where that may be much, use [`query`](Self::query).
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn scheduled(&self) -> Result<Vec<WorkInfo>, SchedulerError> {
        let mut all = Vec::new();
        let mut next =
            Some(Query(Filter { unfinished: true, limit: Some(MAX_BATCH), ..Filter::default() }));
        while let Some(query) = next {
            let page = self.query(query).await?;
            next = page.next;
            all.extend(page.items);
        }
        Ok(all)
    }

    /// One page of the work that `query` chooses.
    ///
    /// # Errors
    ///
    /// If the query has a name that no work could have, or the store fails.
    pub async fn query(&self, query: impl Into<Query>) -> Result<Page, SchedulerError> {
        let filter = query.into().checked()?;
        let limit = filter.limit.unwrap_or(usize::MAX);
        let mut items = find_with_waits(
            self.shared(),
            Filter { limit: Some(limit.saturating_add(1)), ..filter.clone() },
        )
        .await?;
        let more = items.len() > limit;
        items.truncate(limit);
        let next = items.last().filter(|_| more).map(|last| Query(filter).past(last.id()));
        Ok(Page { items, next })
    }

    /// How much of the work that `query` chooses is in each state.
    ///
    /// The store visits an index entry for each piece of work that it counts. Where that is much,
    /// call it every few seconds for a gauge, and not for each request.
    ///
    /// # Errors
    ///
    /// If the query has a name that no work could have, or the store fails.
    pub async fn counts(&self, query: impl Into<Query>) -> Result<Counts, SchedulerError> {
        self.shared().store.run(Count(query.into().checked()?)).await.map(Counts::new)
    }

    /// Streams the first page of `query`: now, and each time it differs.
    ///
    /// # Errors
    ///
    /// If the query has a name that no work could have.
    pub fn observe(
        &self,
        query: impl Into<Query>,
    ) -> Result<Observation<Vec<WorkInfo>>, SchedulerError> {
        Ok(Observation::of_many(self, query.into().checked()?))
    }

    /// Cancels all unfinished work that an id or a [`Query`] chooses, with its descendants, and
    /// gives how much was chosen. Work that is running, in any process, is told to stop.
    ///
    /// # Errors
    ///
    /// If the query has a name that no work could have, or the store fails. More than 1,000 pieces
    /// of work take several transactions, so some may have been cancelled by then.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it may have cancelled some of the work, each with its descendants. Call it
    /// again for the rest.
    pub async fn cancel(&self, which: impl Into<Query>) -> Result<usize, SchedulerError> {
        let mut filter = which.into().checked()?;
        let mut cancelled = 0;
        loop {
            let ids = self.shared().store.run(Cancel(filter.clone())).await?;
            cancelled += ids.len();
            if ids.len() < MAX_BATCH {
                return Ok(cancelled);
            }
            filter.after = ids.last().copied();
        }
    }

    /// Runs failed or cancelled work again, with all its attempts, and then the descendants that it
    /// took with it. A deadline that has passed is dropped. Work that is in its backoff, or
    /// snoozed, runs now.
    ///
    /// # Errors
    ///
    /// [`Conflict`](crate::scheduler::SchedulerErrorKind::Conflict) if the work is in another
    /// state, if a parent did not succeed, or if its unique name has passed to other work that is
    /// unfinished. Also if the store has no such work, or fails.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has revived all of the work or none.
    pub async fn retry(&self, id: WorkId) -> Result<(), SchedulerError> {
        self.shared().store.run(Retry(id)).await
    }

    /// Deletes the work that finished at least `age` ago, and gives how much that was. A parent
    /// stays while a child is younger than that, or could be retried and would need its output. A
    /// started scheduler does this by itself; see
    /// [`retention`](crate::scheduler::SchedulerBuilder::retention).
    ///
    /// # Errors
    ///
    /// If the store fails.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it may have deleted some of the work. Call it again for the rest.
    pub async fn prune(&self, age: Duration) -> Result<usize, SchedulerError> {
        let mut pruned = 0;
        // A parent is kept while it has a failed child, so the second pass deletes the parents of
        // the children that the first pass deleted.
        for _pass in 0..2 {
            let mut batch = MAX_BATCH;
            while batch == MAX_BATCH {
                batch = self.shared().store.run(Prune(age)).await?;
                pruned += batch;
            }
        }
        while self.shared().store.run(PruneKeys).await? {}
        Ok(pruned)
    }
}

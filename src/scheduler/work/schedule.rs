//! Storing requests and chains.

use super::scheduled::Schedulable;
use crate::scheduler::client::{InsertBatcher, Scheduler};
use crate::scheduler::model::Plan;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::ops::Schedule;
#[cfg(feature = "postgres-store")]
use crate::scheduler::store::Store;

impl Scheduler {
    /// Stores a [`WorkRequest`](crate::scheduler::WorkRequest) or a
    /// [`Chain`](crate::scheduler::Chain). When this returns, the work survives the death of the
    /// process and, by default, a power cut.
    ///
    /// # Errors
    ///
    /// If the request is not valid or too large, the expedited quota refuses it, its policy does
    /// not suit the work that has its unique name, or the store fails. A call that times out on
    /// another transaction's lock has stored nothing. If a connection is lost during the commit,
    /// the work may be stored all the same; a unique name makes it safe to schedule again.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has stored all of the work or none.
    pub async fn schedule<R: Schedulable>(&self, request: R) -> Result<R::Handle, SchedulerError> {
        let plan = self.prepared_plan(request).await?;
        let placed = match self.insert_batcher() {
            Some(insert_batcher) if plan.is_batchable() => {
                InsertBatcher::schedule(insert_batcher, plan).await?
            }
            _ => self.shared().store.run(self.schedule_op(vec![plan])).await?.swap_remove(0),
        };
        Ok(R::handle(self, placed))
    }

    /// Stores all of `requests` in one transaction, which is much faster than one by one.
    ///
    /// # Errors
    ///
    /// As [`schedule`](Self::schedule). None of them is stored then.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has stored all of the work or none.
    pub async fn schedule_all<R: Schedulable>(
        &self,
        requests: impl IntoIterator<Item = R>,
    ) -> Result<Vec<R::Handle>, SchedulerError> {
        let plans: Vec<_> = requests.into_iter().map(R::into_plan).collect();
        self.prepare(&plans).await?;
        let placed = self.shared().store.run(self.schedule_op(plans)).await?;
        Ok(placed.into_iter().map(|placed| R::handle(self, placed)).collect())
    }

    /// As [`schedule`](Self::schedule), inside the caller's transaction on the scheduler's
    /// database: the work exists only if that commits. Use the handle after the commit.
    ///
    /// Unique and expedited work take locks that last as long as the transaction, so keep it short.
    ///
    /// # Errors
    ///
    /// As [`schedule`](Self::schedule). Also if the store is not PostgreSQL, or if the work is
    /// unique or expedited and the transaction is not `READ COMMITTED`, since it could not see its
    /// rivals.
    ///
    /// # Cancel safety
    ///
    /// Not cancel safe: if it is dropped early, roll the transaction back. It may have been making
    /// a savepoint, and `sqlx` then ends the transaction without a word.
    #[cfg(feature = "postgres-store")]
    pub async fn schedule_in<R: Schedulable>(
        &self,
        transaction: &mut sqlx::Transaction<'_, sqlx::Postgres>,
        request: R,
    ) -> Result<R::Handle, SchedulerError> {
        #[cfg_attr(not(feature = "sqlite-store"), expect(irrefutable_let_patterns))]
        let Store::Postgres(store) = &self.shared().store else {
            return Err(SchedulerError::invalid(
                "`schedule_in` needs a scheduler that is on PostgreSQL",
            ));
        };
        let op = self.schedule_op(vec![self.prepared_plan(request).await?]);
        Ok(R::handle(self, store.run_in(transaction, op).await?.swap_remove(0)))
    }

    /// The plan of `request`, for an entity to store with its state.
    #[cfg(feature = "cluster")]
    pub(crate) fn checked_plan(&self, request: impl Schedulable) -> Result<Plan, SchedulerError> {
        let plan = request.into_plan();
        plan.check(self.shared().settings.max_payload).map(|()| plan)
    }

    async fn prepared_plan(&self, request: impl Schedulable) -> Result<Plan, SchedulerError> {
        let plan = request.into_plan();
        self.prepare(std::slice::from_ref(&plan)).await?;
        Ok(plan)
    }

    /// Validates the plans, and takes a lease if any of their work is ephemeral.
    pub(crate) async fn prepare(&self, plans: &[Plan]) -> Result<(), SchedulerError> {
        plans.iter().try_for_each(|plan| plan.check(self.shared().settings.max_payload))?;
        if plans.iter().flat_map(|plan| &plan.items).any(|item| item.ephemeral) {
            // Ephemeral work is cancelled unless the process that scheduled it holds a lease.
            self.services().ensure_lease().await?;
        }
        if plans.iter().flat_map(|plan| &plan.items).any(|item| item.expires()) {
            // The work must expire even if no process has started.
            self.services().ensure_expirer();
        }
        Ok(())
    }

    pub(crate) fn schedule_op(&self, plans: Vec<Plan>) -> Schedule {
        Schedule { plans, node: self.shared().node, quota: self.shared().settings.quota }
    }
}

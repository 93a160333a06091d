//! Ending the waiting work whose deadline has passed.

use super::{graph, skip_locked};
use crate::scheduler::model::Time;
use crate::scheduler::model::error::Result;
use crate::scheduler::store::{Changes, MAX_BATCH, StoreOp, Tx};

/// Reads the earliest deadline of all waiting work, and the present time.
pub(crate) struct NextDeadline;

impl StoreOp for NextDeadline {
    type Output = (Option<Time>, Time);

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        tx.next_deadline().await
    }
}

/// Expires one batch of the work that is overdue at this time, which the store's clock has reached.
/// Skips what other transactions have locked, and returns how many records it expired.
pub(crate) struct Expire(pub(crate) Time);

impl StoreOp for Expire {
    type Output = usize;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<usize> {
        let mut overdue = tx.lock_overdue(self.0, MAX_BATCH).await?;
        overdue.sort_unstable_by_key(|record| record.id);
        let found = overdue.len();
        graph::mark_expired(tx, &mut overdue, self.0).await?;
        let skipped = skip_locked::save_and_propagate(tx, changes, overdue, self.0).await?;
        Ok(found.saturating_sub(skipped.len()))
    }
}

/// Reads the store's clock.
pub(crate) struct ReadClock;

impl StoreOp for ReadClock {
    type Output = Time;

    const WRITES: bool = false;
    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Time> {
        tx.now().await
    }
}

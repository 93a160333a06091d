//! The store's methods for finding work by its deadline.

use async_trait::async_trait;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Record, Time};

/// Both methods see only waiting work, through the index `workhive_expiring`.
#[async_trait]
pub(crate) trait DeadlineTx: Send {
    /// The earliest deadline, and the present time.
    async fn next_deadline(&mut self) -> Result<(Option<Time>, Time)>;

    /// Locks up to `limit` records whose deadline is at or before `now`, the earliest first. Skips
    /// the records that another operation has locked.
    async fn lock_overdue(&mut self, now: Time, limit: usize) -> Result<Vec<Record>>;
}

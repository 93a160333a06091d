//! Deleting what is stored for keys that are done.

use super::claim::rate_key;
use crate::scheduler::model::error::Result;
use crate::scheduler::store::{Changes, MAX_BATCH, StoreOp, Tx};

/// Deletes one batch of the windows that have ended, or of the keys that no claim will visit.
/// Returns whether there may be more.
///
/// A claim deletes the keys that it finds without work. But no claim visits a partition whose work
/// has all been cancelled.
pub(crate) struct PruneKeys;

impl StoreOp for PruneKeys {
    type Output = bool;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<bool> {
        if let Some(listed) = tx.unused_key_queue().await? {
            tx.lock(&rate_key(&listed.kind)).await?;
            tx.prune_key_queue(&listed, MAX_BATCH).await?;
            return Ok(true);
        }
        let now = tx.now().await?;
        Ok(tx.prune_key_windows(now, MAX_BATCH).await? == MAX_BATCH)
    }
}

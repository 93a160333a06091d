//! Pausing and resuming work.

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Pause, WorkId};
use crate::scheduler::store::{Changes, StoreOp, Tx};

/// Gives whether anything changed.
pub(crate) struct SetPaused {
    pub(crate) pause: Pause,
    pub(crate) is_paused: bool,
}

impl StoreOp for SetPaused {
    type Output = bool;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<bool> {
        let now = tx.now().await?;
        let changed = tx.set_paused(&self.pause, self.is_paused, now).await?;
        if changed {
            // Other processes hear of the range between these, since any work may wait for a pause.
            changes.ids.extend([WorkId(0), WorkId(i64::MAX)]);
            changes.queued = true;
        }
        Ok(changed)
    }
}

pub(crate) struct ListPauses;

impl StoreOp for ListPauses {
    type Output = Vec<Pause>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<Pause>> {
        let mut pauses = tx.pauses().await?;
        pauses.sort_unstable();
        Ok(pauses)
    }
}

//! Changing stored work: cancelling it, and saving an attempt's progress.

use super::graph;
use super::page::find_page;
#[cfg(all(feature = "testing", feature = "sqlite-store"))]
use crate::scheduler::model::Time;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Record, WorkId};
use crate::scheduler::store::Changes;
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::{Filter, StoreOp, Tx};

/// Cancels one batch of the unfinished work that matches, and returns its ids.
pub(crate) struct Cancel(pub(crate) Filter);

impl StoreOp for Cancel {
    type Output = Vec<WorkId>;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<Vec<WorkId>> {
        let filter = Filter {
            unfinished: true,
            newest_first: false,
            limit: Some(MAX_BATCH),
            ..self.0.clone()
        };
        let records = find_page(tx, &filter.locked()).await?;
        let (ids, now) = (records.iter().map(|record| record.id).collect(), tx.now().await?);
        graph::cancel(tx, changes, records, "it was cancelled", now).await?;
        Ok(ids)
    }
}

/// Stores a running attempt's progress or checkpoint, whichever `field` selects.
#[derive(Clone)]
pub(crate) struct SaveProgress {
    pub(crate) id: WorkId,
    pub(crate) token: i64,
    pub(crate) field: fn(&mut Record) -> &mut Option<String>,
    pub(crate) json: String,
}

impl StoreOp for SaveProgress {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        let found = tx.find(&Filter::ids([self.id]).locked()).await?.pop();
        let Some(mut record) = found.filter(|record| record.token == self.token) else {
            return Err(SchedulerError::conflict(format!(
                "this attempt no longer holds work {}: it was cancelled, or its lease ran out",
                self.id
            )));
        };
        *(self.field)(&mut record) = Some(self.json.clone());
        graph::save(tx, changes, &[record]).await
    }
}

/// Changes a record as a test asks.
#[cfg(all(feature = "testing", feature = "sqlite-store"))]
pub(crate) struct Adjust(pub(crate) WorkId, pub(crate) fn(&mut Record, Time) -> Result<()>);

#[cfg(all(feature = "testing", feature = "sqlite-store"))]
impl StoreOp for Adjust {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        let mut record = graph::find_one(tx, &Filter::ids([self.0]).locked(), self.0).await?;
        self.1(&mut record, tx.now().await?)?;
        graph::save(tx, changes, &[record]).await
    }
}

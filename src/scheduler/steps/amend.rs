//! Changing stored work: cancelling it, retrying it, and noting an attempt's progress.

use std::collections::BTreeSet;

use super::graph::{self, find_by_id, parents_of};
use super::{PAGE, unique};
use crate::scheduler::changes::Changes;
use crate::scheduler::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::rules::{Record, Time, WorkId, WorkState};
use crate::scheduler::store::{End, Filter, Step, Tx};

/// Cancels a page of the unfinished work that matches, and gives its ids.
pub(crate) struct Cancel(pub(crate) Filter);

impl Step for Cancel {
    type Output = Vec<WorkId>;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<Vec<WorkId>> {
        let filter = Filter { unfinished: true, limit: Some(PAGE), ..self.0.clone() };
        let records = tx.find(&filter.locked()).await?;
        let (ids, now) = (records.iter().map(|record| record.id).collect(), tx.now().await?);
        graph::cancel(tx, changes, records, "it was cancelled", now).await?;
        Ok(ids)
    }
}

async fn find_one(tx: &mut dyn Tx, filter: &Filter, id: WorkId) -> Result<Record> {
    tx.find(filter).await?.pop().ok_or_else(|| SchedulerError::not_found(id))
}

fn conflict(message: String) -> SchedulerError {
    SchedulerError::new(SchedulerErrorKind::Conflict, message)
}

fn is_broken(record: &Record) -> bool {
    matches!(record.state, WorkState::Failed | WorkState::Cancelled)
}

/// Revives failed or cancelled work and the descendants that it took with it, or ends a backoff.
pub(crate) struct Retry(pub(crate) WorkId);

impl Step for Retry {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        let (id, filter) = (self.0, Filter::ids([self.0]));
        if let Some(name) = find_one(tx, &filter, id).await?.name {
            tx.lock(&unique::name_key(&name)).await?;
        }
        let mut record = find_one(tx, &filter.locked(), id).await?;
        let now = tx.now().await?;
        if record.state == WorkState::Backoff {
            record.run_at = now;
            return graph::save(tx, changes, &[record]).await;
        }
        if !is_broken(&record) {
            let state = record.state;
            return Err(conflict(format!(
                "work {id} is {state:?}; only failed, cancelled or backing-off work can be retried"
            )));
        }
        if let Some(name) = &record.name
            && let Some(other) =
                tx.find(&Filter { limit: Some(1), ..unique::unfinished(name) }).await?.pop()
        {
            return Err(conflict(format!(
                "work {id} cannot be retried while work {} has its unique name {name:?}",
                other.id
            )));
        }

        let mut revived = revive(tx, changes, vec![record], now).await?;
        if revived.is_empty() {
            return Err(conflict(format!(
                "work {id} comes after work that did not succeed; retry that instead"
            )));
        }
        while !revived.is_empty() {
            let children: BTreeSet<_> =
                tx.edges(End::Parent, &revived).await?.iter().map(|edge| edge.child).collect();
            let mut children: Vec<_> =
                find_by_id(tx, &Filter::ids(children).locked()).await?.into_values().collect();
            children.retain(|child| {
                child.failure().is_some_and(|failure| failure.inherited_from().is_some())
            });
            revived = revive(tx, changes, children, now).await?;
        }
        Ok(())
    }
}

/// Revives those of `records` whose parents have all succeeded or still may, and gives their ids.
async fn revive(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    mut records: Vec<Record>,
    now: Time,
) -> Result<Vec<WorkId>> {
    let (parents, found) =
        parents_of(tx, &records.iter().map(|record| record.id).collect::<Vec<_>>()).await?;
    records.retain(|record| {
        let parents = parents.get(&record.id).into_iter().flatten().filter_map(|id| found.get(id));
        parents.filter(|parent| !parent.state.is_finished()).count() as i64 == record.parents_left
    });
    records.iter_mut().for_each(|record| record.revive(now));
    graph::save(tx, changes, &records).await?;
    Ok(records.iter().map(|record| record.id).collect())
}

/// Stores what a running attempt says of itself.
#[derive(Clone)]
pub(crate) struct Note {
    pub(crate) id: WorkId,
    pub(crate) token: i64,
    pub(crate) field: fn(&mut Record) -> &mut Option<String>,
    pub(crate) json: String,
}

impl Step for Note {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        let found = tx.find(&Filter::ids([self.id]).locked()).await?.pop();
        let Some(mut record) = found.filter(|record| record.token == self.token) else {
            return Err(conflict(format!(
                "this attempt no longer holds work {}: it was cancelled, or its lease ran out",
                self.id
            )));
        };
        *(self.field)(&mut record) = Some(self.json.clone());
        graph::save(tx, changes, &[record]).await
    }
}

/// Changes a record as a test asks.
#[cfg(all(feature = "testing", feature = "sqlite"))]
pub(crate) struct Adjust(pub(crate) WorkId, pub(crate) fn(&mut Record, Time) -> Result<()>);

#[cfg(all(feature = "testing", feature = "sqlite"))]
impl Step for Adjust {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        let mut record = find_one(tx, &Filter::ids([self.0]).locked(), self.0).await?;
        self.1(&mut record, tx.now().await?)?;
        graph::save(tx, changes, &[record]).await
    }
}

//! Giving work that failed, was cancelled or is backing off another try.

use std::collections::BTreeSet;

use super::graph::{self, find_by_id, find_one, open_parents};
use super::unique;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Record, WorkId, WorkState};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Filter, OpenParent, StoreOp, Tx};

/// Revives failed or cancelled work, with the descendants that inherited its failure. Work that is
/// backing off or snoozed becomes due now.
pub(crate) struct Retry(pub(crate) WorkId);

impl StoreOp for Retry {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        let (id, filter) = (self.0, Filter::ids([self.0]));
        if let Some(name) = find_one(tx, &filter, id).await?.name {
            tx.lock(&unique::name_key(&name)).await?;
        }
        let mut record = find_one(tx, &filter.locked(), id).await?;
        let now = tx.now().await?;
        if record.state == WorkState::Backoff || record.is_snoozed() {
            record.run_at = now;
            return graph::save(tx, changes, &[record]).await;
        }
        if !record.state.is_failed_or_cancelled() {
            let state = record.state;
            return Err(SchedulerError::conflict(format!(
                "work {id} is {state:?}; only failed, cancelled or backing-off work can be retried"
            )));
        }

        // The work and all its descendants, none of which can have run.
        let ids = tx.with_descendants(&[id], &WorkState::FAILED_OR_CANCELLED).await?;
        let mut candidates = find_by_id(tx, &Filter::ids(ids.iter().copied()).locked()).await?;
        let parents = open_parents(tx, &ids).await?;
        // A unique name belongs to its tails and their ancestors. With no tail among the
        // candidates, later work has the name, and they must take it back.
        if let Some(name) = &record.name
            && !candidates.values().any(|candidate| candidate.is_tail)
        {
            take_name(tx, changes, id, name).await?;
            let parent_ids: BTreeSet<_> = parents.values().flatten().map(|it| it.id).collect();
            candidates
                .values_mut()
                .for_each(|candidate| candidate.is_tail = !parent_ids.contains(&candidate.id));
        }

        // Parents have lower ids, so each is decided before its children.
        let mut revived = BTreeSet::new();
        for candidate in candidates.values_mut() {
            let parents = parents.get(&candidate.id).map_or(&[][..], Vec::as_slice);
            let is_wanted =
                candidate.id == id || was_ended_by_revived_parent(candidate, parents, &revived);
            if is_wanted && may_run(candidate, parents, &revived) {
                candidate.revive(now);
                revived.insert(candidate.id);
            }
        }
        if revived.is_empty() {
            return Err(SchedulerError::conflict(format!(
                "work {id} comes after work that did not succeed; retry that instead"
            )));
        }
        graph::save(tx, changes, &candidates.into_values().collect::<Vec<_>>()).await
    }
}

/// Takes `name` back from the later work that has it. Fails if that work is unfinished.
async fn take_name(tx: &mut dyn Tx, changes: &mut Changes, id: WorkId, name: &str) -> Result<()> {
    match tx.find(&Filter { limit: Some(1), ..unique::unfinished(name) }).await?.pop() {
        None => unique::clear_tails(tx, changes, name).await,
        Some(other) => Err(SchedulerError::conflict(format!(
            "work {id} cannot be retried while work {} has its unique name {name:?}",
            other.id
        ))),
    }
}

/// Whether `record` ended only by inheriting a failure, and one of its parents has been revived.
fn was_ended_by_revived_parent(
    record: &Record,
    parents: &[OpenParent],
    revived: &BTreeSet<WorkId>,
) -> bool {
    record.failure().is_some_and(|failure| failure.inherited_from().is_some())
        && parents.iter().any(|parent| revived.contains(&parent.id))
}

/// Whether every parent of `record` has succeeded or still may.
fn may_run(record: &Record, parents: &[OpenParent], revived: &BTreeSet<WorkId>) -> bool {
    let may_succeed = |parent: &&OpenParent| parent.is_unfinished || revived.contains(&parent.id);
    parents.iter().filter(may_succeed).count() as i64 == record.parents_left
}

//! Giving work that failed, was cancelled or is backing off another try.

use std::collections::BTreeSet;

use super::graph::{self, find_by_id, find_one, open_parents};
use super::page::find_page;
use super::unique;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Record, WorkId, WorkState};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Filter, MAX_BATCH, OpenParent, StoreOp, Tx};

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

/// Retries one batch of the work that matches, as far as that work stands alone. The filter must
/// choose only work that has failed, was cancelled or is backing off.
pub(crate) struct RetryBatch(pub(crate) Filter);

pub(crate) struct RetriedBatch {
    pub(crate) retried: usize,
    /// The work that has a unique name or is in a chain, and so needs a [`Retry`] of its own. Each
    /// comes with the work whose failure it has inherited.
    pub(crate) linked: Vec<(WorkId, Option<WorkId>)>,
    /// The last id of the batch, if more work may match.
    pub(crate) next_after: Option<WorkId>,
}

impl StoreOp for RetryBatch {
    type Output = RetriedBatch;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<RetriedBatch> {
        let filter = Filter { newest_first: false, limit: Some(MAX_BATCH), ..self.0.clone() };
        let records = find_page(tx, &filter.locked()).await?;
        let (next_after, now) = (records.get(MAX_BATCH - 1).map(|last| last.id), tx.now().await?);
        let (mut alone, linked): (Vec<_>, Vec<_>) = records.into_iter().partition(|record| {
            let is_linked = record.name.is_some() || record.has_parents || record.has_children;
            record.state == WorkState::Backoff || !is_linked
        });
        for record in &mut alone {
            match record.state {
                WorkState::Backoff => record.run_at = now,
                _ => record.revive(now),
            }
        }
        graph::save(tx, changes, &alone).await?;
        let cause = |record: &Record| record.failure().and_then(|it| it.inherited_from());
        let linked = linked.iter().map(|record| (record.id, cause(record))).collect();
        Ok(RetriedBatch { retried: alone.len(), linked, next_after })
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

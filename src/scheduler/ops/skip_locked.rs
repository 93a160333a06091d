//! Ending work without waiting for other transactions. An application's transaction can keep a
//! record locked for any length of time, so an operation that serves many pieces of work leaves out
//! those that need such a record.

use std::collections::BTreeSet;

use super::graph::{self, ById, find_by_id};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Record, Time, WorkId};
use crate::scheduler::store::{Changes, Filter, Tx};

/// The records that [`try_lock`] was asked for. A record that is not stored is in neither field.
#[derive(Default)]
pub(super) struct TryLocked {
    /// This operation has locked these.
    pub(super) ours: ById,
    /// Another transaction has locked these.
    pub(super) skipped: ById,
}

pub(super) async fn try_lock(tx: &mut dyn Tx, mut ids: BTreeSet<WorkId>) -> Result<TryLocked> {
    let mut found = TryLocked::default();
    if !ids.is_empty() {
        found.ours = find_by_id(tx, &Filter::ids(ids.iter().copied()).skipping_locked()).await?;
        ids.retain(|id| !found.ours.contains_key(id));
    }
    if !ids.is_empty() {
        found.skipped = find_by_id(tx, &Filter::ids(ids)).await?;
    }
    Ok(found)
}

/// As [`graph::save_and_propagate`], but does not save a record whose end would change a descendant
/// that another transaction has locked. Returns the ids of the records that it did not save.
pub(super) async fn save_and_propagate(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    mut records: Vec<Record>,
    now: Time,
) -> Result<Vec<WorkId>> {
    let is_parent = |record: &&Record| record.state.is_finished() && record.has_children;
    if !records.iter().any(|record| is_parent(&record)) {
        graph::save(tx, changes, &records).await?;
        return Ok(Vec::new());
    }
    let ids: BTreeSet<_> = records.iter().map(|record| record.id).collect();
    let mut edges = graph::edges_to_propagate(tx, records.iter().filter(is_parent)).await?;
    let children = edges.iter().map(|edge| edge.child).filter(|child| !ids.contains(child));
    let TryLocked { ours: mut children, skipped } = try_lock(tx, children.collect()).await?;

    // The edges are sorted by parent, and a parent has a lower id than its children. So one pass
    // from the end finds every ancestor of a skipped record.
    let mut held_up: BTreeSet<_> = skipped.into_keys().collect();
    for edge in edges.iter().rev() {
        if held_up.contains(&edge.child) {
            held_up.insert(edge.parent);
        }
    }
    if !held_up.is_empty() {
        records.retain(|record| !held_up.contains(&record.id));
        let mut reached: BTreeSet<_> = records.iter().map(|record| record.id).collect();
        edges.retain(|edge| {
            let is_reached = reached.contains(&edge.parent);
            reached.extend(is_reached.then_some(edge.child));
            is_reached
        });
        children.retain(|id, _| reached.contains(id));
    }

    graph::save(tx, changes, &records).await?;
    let parents = records.into_iter().filter(|record| is_parent(&record));
    let parents = parents.map(|record| (record.id, record)).collect();
    let ended = graph::inherit_locked(tx, changes, &parents, children, &edges, now).await?;
    graph::propagate(tx, changes, ended, now).await?;
    Ok(ids.intersection(&held_up).copied().collect())
}

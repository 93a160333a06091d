//! Saving records, and propagating the success, failure or cancellation of work to its descendants.

use std::collections::{BTreeMap, BTreeSet};

use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Record, Time, WorkId, WorkState};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Edge, Filter, OpenParent, Tx};

pub(super) type ById = BTreeMap<WorkId, Record>;

pub(super) async fn find_by_id(tx: &mut dyn Tx, filter: &Filter) -> Result<ById> {
    Ok(tx.find(filter).await?.into_iter().map(|record| (record.id, record)).collect())
}

pub(super) async fn find_one(tx: &mut dyn Tx, filter: &Filter, id: WorkId) -> Result<Record> {
    tx.find(filter).await?.pop().ok_or_else(|| SchedulerError::not_found(id))
}

pub(super) async fn save(tx: &mut dyn Tx, changes: &mut Changes, records: &[Record]) -> Result<()> {
    records.iter().for_each(|record| changes.add(record));
    if records.iter().any(Record::may_have_marks) {
        return tx.save(&Vec::from_iter(records.iter().map(Record::with_current_marks))).await;
    }
    if records.is_empty() { Ok(()) } else { tx.save(records).await }
}

/// Saves records that were unfinished, and calls [`propagate`] for any that have now finished.
pub(super) async fn save_and_propagate(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    records: Vec<Record>,
    now: Time,
) -> Result<()> {
    save(tx, changes, &records).await?;
    propagate(tx, changes, records, now).await
}

/// Updates the descendants of the finished records among `records`.
///
/// Each round of the loop takes the same few statements, however deep the chain. A round reads the
/// edges before it locks the children, so another round looks for work that was appended or revived
/// in between.
pub(super) async fn propagate(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    mut records: Vec<Record>,
    now: Time,
) -> Result<()> {
    loop {
        let ended =
            records.into_iter().filter(|record| record.state.is_finished() && record.has_children);
        let parents: ById = ended.map(|record| (record.id, record)).collect();
        if parents.is_empty() {
            return Ok(());
        }
        let mut edges = edges_to_propagate(tx, parents.values()).await?;
        edges.retain(|edge| !parents.contains_key(&edge.child));
        records = inherit(tx, changes, &parents, &edges, now).await?;
    }
}

/// The edges along which the final states of `records` propagate. A success reaches only the
/// children. A failure or cancellation goes on through every blocked descendant.
pub(super) async fn edges_to_propagate(
    tx: &mut dyn Tx,
    records: impl Iterator<Item = &Record>,
) -> Result<Vec<Edge>> {
    let (mut sources, mut unsuccessful) = (Vec::new(), Vec::new());
    for record in records {
        match record.state {
            WorkState::Succeeded => sources.push(record.id),
            _ => unsuccessful.push(record.id),
        }
    }
    if !unsuccessful.is_empty() {
        sources.extend(tx.with_descendants(&unsuccessful, &[WorkState::Blocked]).await?);
    }
    tx.edges(&sources).await
}

/// Applies the final states of `parents` to their children along `edges`, and likewise for each
/// child that finishes as a result. Returns the children that finished.
///
/// `edges` must be sorted by parent. A parent has a lower id than its children, so one pass then
/// decides each record before it reaches that record's own children.
pub(super) async fn inherit(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    parents: &ById,
    edges: &[Edge],
    now: Time,
) -> Result<Vec<Record>> {
    if edges.is_empty() {
        return Ok(Vec::new());
    }
    let children: BTreeSet<_> = edges.iter().map(|edge| edge.child).collect();
    let children = find_by_id(tx, &Filter::ids(children).locked()).await?;
    inherit_locked(tx, changes, parents, children, edges, now).await
}

/// As [`inherit`], for `children` that were found with a lock.
pub(super) async fn inherit_locked(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    parents: &ById,
    mut children: ById,
    edges: &[Edge],
    now: Time,
) -> Result<Vec<Record>> {
    let mut ended = ById::new();
    for edge in edges {
        let parent = parents.get(&edge.parent).or(ended.get(&edge.parent));
        if let (Some(parent), Some(child)) = (parent, children.get_mut(&edge.child))
            && child.inherit(parent, now)
        {
            ended.insert(child.id, child.clone());
        }
    }
    save(tx, changes, &children.into_values().collect::<Vec<_>>()).await?;
    Ok(ended.into_values().collect())
}

/// Cancels unfinished records that were found with a lock, and their descendants.
pub(super) async fn cancel(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    mut records: Vec<Record>,
    why: &str,
    now: Time,
) -> Result<()> {
    mark_cancelled(tx, &mut records, why, now).await?;
    save_and_propagate(tx, changes, records, now).await
}

/// The first half of [`cancel`]: changes the records, and saves nothing.
pub(super) async fn mark_cancelled(
    tx: &mut dyn Tx,
    records: &mut [Record],
    why: &str,
    now: Time,
) -> Result<()> {
    mark_together(tx, records, |record, with| record.cancel(why, with, now)).await
}

/// Expires overdue records that were found with a lock, and saves nothing.
pub(super) async fn mark_expired(tx: &mut dyn Tx, records: &mut [Record], now: Time) -> Result<()> {
    mark_together(tx, records, |record, with| record.expire(with, now)).await
}

/// Calls `end` with each of `records`, which are in the order of their ids, and with a parent of it
/// that ends here too.
async fn mark_together(
    tx: &mut dyn Tx,
    records: &mut [Record],
    end: impl Fn(&mut Record, Option<WorkId>) + Send,
) -> Result<()> {
    // A record whose parent is cancelled here too counts as having inherited the cancellation, so
    // that retrying the parent revives it.
    let mut parents = BTreeMap::new();
    if records.iter().skip(1).any(|record| record.state == WorkState::Blocked) {
        for edge in edges_to_propagate(tx, records.iter()).await? {
            parents.entry(edge.child).or_insert(edge.parent);
        }
    }
    let running = records.iter().filter(|record| record.state == WorkState::Running);
    let running: Vec<_> = running.map(|record| record.id).collect();
    if !running.is_empty() {
        tx.add_stopping(&running).await?;
    }
    for record in records {
        let with = parents.get(&record.id).copied();
        end(record, with);
    }
    Ok(())
}

/// The parents that have not succeeded, oldest first, for each of `children` that has any.
pub(super) async fn open_parents(
    tx: &mut dyn Tx,
    children: &[WorkId],
) -> Result<BTreeMap<WorkId, Vec<OpenParent>>> {
    let mut parents = BTreeMap::<_, Vec<_>>::new();
    if !children.is_empty() {
        for parent in tx.open_parents(children).await? {
            parents.entry(parent.child).or_default().push(parent);
        }
    }
    Ok(parents)
}

//! Saving records, and passing the end of work on to the work that comes after it.

use std::collections::BTreeMap;

use crate::scheduler::changes::Changes;
use crate::scheduler::error::Result;
use crate::scheduler::rules::{Record, Time, WorkId};
use crate::scheduler::store::{Edge, End, Filter, Tx};

pub(super) type ById = BTreeMap<WorkId, Record>;

pub(super) async fn find_by_id(tx: &mut dyn Tx, filter: &Filter) -> Result<ById> {
    Ok(tx.find(filter).await?.into_iter().map(|record| (record.id, record)).collect())
}

pub(super) async fn save(tx: &mut dyn Tx, changes: &mut Changes, records: &[Record]) -> Result<()> {
    records.iter().for_each(|record| changes.note(record));
    if records.is_empty() { Ok(()) } else { tx.save(records).await }
}

/// Saves records that were unfinished, and tells the descendants of those that no longer are.
pub(super) async fn save_and_pass_on(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    mut records: Vec<Record>,
    now: Time,
) -> Result<()> {
    save(tx, changes, &records).await?;
    loop {
        let ended =
            records.into_iter().filter(|record| record.state.is_finished() && record.has_children);
        let parents: ById = ended.map(|record| (record.id, record)).collect();
        if parents.is_empty() {
            return Ok(());
        }
        let edges = tx.edges(End::Parent, &parents.keys().copied().collect::<Vec<_>>()).await?;
        records = inherit(tx, changes, &parents, &edges, now).await?;
    }
}

/// Applies the ends of `parents` along `edges`. Gives the children that have ended because of that.
pub(super) async fn inherit(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    parents: &ById,
    edges: &[Edge],
    now: Time,
) -> Result<Vec<Record>> {
    let mut children =
        find_by_id(tx, &Filter::ids(edges.iter().map(|edge| edge.child)).locked()).await?;
    let mut ended = Vec::new();
    for edge in edges {
        if let (Some(parent), Some(child)) =
            (parents.get(&edge.parent), children.get_mut(&edge.child))
            && child.inherit(parent, now)
        {
            ended.push(edge.child);
        }
    }
    let ended = ended.iter().map(|id| children[id].clone()).collect();
    save(tx, changes, &children.into_values().collect::<Vec<_>>()).await?;
    Ok(ended)
}

/// Cancels unfinished records that were found with a lock, and their descendants.
pub(super) async fn cancel(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    mut records: Vec<Record>,
    why: &str,
    now: Time,
) -> Result<()> {
    records.iter_mut().for_each(|record| record.cancel(why, now));
    save_and_pass_on(tx, changes, records, now).await
}

/// The parents of each of `children` that has any, oldest first.
pub(super) async fn parents_of(
    tx: &mut dyn Tx,
    children: &[WorkId],
) -> Result<(BTreeMap<WorkId, Vec<WorkId>>, ById)> {
    if children.is_empty() {
        return Ok(Default::default());
    }
    let edges = tx.edges(End::Child, children).await?;
    let mut parents = BTreeMap::<_, Vec<_>>::new();
    edges.iter().for_each(|edge| parents.entry(edge.child).or_default().push(edge.parent));
    Ok((parents, find_by_id(tx, &Filter::ids(edges.iter().map(|edge| edge.parent))).await?))
}

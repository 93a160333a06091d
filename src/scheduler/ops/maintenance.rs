//! Leases, and clearing up after processes that are gone and work that is done.

use std::collections::HashSet;
use std::time::Duration;

use super::graph;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Outcome, Record, Time, WorkId};
use crate::scheduler::store::Changes;
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::{Filter, NodeFilter, StoreOp, Tx};

pub(super) const SWEPT: &str = "it was ephemeral, and its process is gone";

/// One lease covers all that a node runs and owns. Gives whether the last one had run out.
pub(crate) struct Renew {
    pub(crate) node: NodeId,
    pub(crate) lease: Duration,
    pub(crate) node_kinds: String,
}

impl StoreOp for Renew {
    type Output = bool;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<bool> {
        tx.renew(self.node, self.lease, &self.node_kinds).await
    }
}

/// The ids and tokens of the work that the store has as running on a node.
pub(crate) struct ListClaims(pub(crate) NodeId);

impl StoreOp for ListClaims {
    type Output = HashSet<(WorkId, i64)>;

    const WRITES: bool = false;
    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        Ok(tx.claims(self.0).await?.into_iter().collect())
    }
}

/// Takes a page of work from the nodes whose lease has run out. Gives whether there may be more.
pub(crate) struct Rescue;

impl StoreOp for Rescue {
    type Output = bool;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<bool> {
        let more = clear_up(tx, changes, NodeFilter::Lapsed, Record::rescue).await?;
        changes.revoked = true;
        tx.deregister_node(None).await?;
        Ok(more)
    }
}

/// Gives back a page of what a node still holds. Gives whether there may be more.
pub(crate) struct Deregister(pub(crate) NodeId);

impl StoreOp for Deregister {
    type Output = bool;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<bool> {
        let release = |record: &mut Record, now| record.settle(&Outcome::Release, now);
        let more = clear_up(tx, changes, NodeFilter::Node(self.0), release).await?;
        if !more {
            tx.deregister_node(Some(self.0)).await?;
        }
        Ok(more)
    }
}

/// Sweeps the ephemeral work of nodes that are gone, and ends their attempts with `end`.
async fn clear_up(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    node_filter: NodeFilter,
    end: fn(&mut Record, Time),
) -> Result<bool> {
    let page = Filter { limit: Some(MAX_BATCH), ..Filter::default() }.locked();
    let now = tx.now().await?;
    let ephemeral = tx.find(&Filter { owned_by: Some(node_filter), ..page.clone() }).await?;
    let swept = ephemeral.len();
    graph::cancel(tx, changes, ephemeral, SWEPT, now).await?;

    let mut running = tx.find(&Filter { running_on: Some(node_filter), ..page }).await?;
    let ended = running.len();
    running.iter_mut().for_each(|record| end(record, now));
    graph::save_and_pass_on(tx, changes, running, now).await?;
    Ok(swept.max(ended) == MAX_BATCH)
}

/// Deletes a page of the work that finished at least this long ago, and gives how much that was.
pub(crate) struct Prune(pub(crate) Duration);

impl StoreOp for Prune {
    type Output = usize;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<usize> {
        let cutoff = tx.now().await?.minus(self.0);
        changes.ids = tx.prune(cutoff, MAX_BATCH).await?;
        Ok(changes.ids.len())
    }
}

//! Renewing leases, cleaning up after nodes that are gone, and pruning finished work.

use std::collections::HashSet;
use std::time::Duration;

use super::{graph, skip_locked};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Outcome, Process, Record, Time, WorkId};
use crate::scheduler::store::Changes;
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::{Filter, NodeFilter, StoreOp, Tx};

pub(super) const OWNER_GONE: &str = "it was ephemeral, and its process is gone";

/// Renews the one lease that covers all the work that a node runs and owns. Returns whether the
/// previous lease had expired.
pub(crate) struct Renew {
    pub(crate) node: NodeId,
    pub(crate) lease: Duration,
    pub(crate) node_kinds: String,
    /// With this, the renewal also stores which process the node is.
    pub(crate) describe: Option<NodeDescription>,
}

pub(crate) struct NodeDescription {
    pub(crate) host: Option<String>,
    pub(crate) concurrency: usize,
}

impl StoreOp for Renew {
    type Output = bool;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<bool> {
        if let Some(NodeDescription { host, concurrency }) = &self.describe {
            let now = tx.now().await?;
            let process = Process {
                node: self.node,
                host: host.clone(),
                pid: std::process::id().into(),
                concurrency: (*concurrency).try_into().unwrap_or(i64::MAX),
                started_at: now,
            };
            tx.save_process(&process, now).await?;
        }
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
        Ok(tx.list_claims(self.0).await?.into_iter().collect())
    }
}

/// The ids and tokens of a node's attempts whose work was cancelled, and whose end the node has not
/// reported.
pub(crate) struct ListStopping(pub(crate) NodeId);

impl StoreOp for ListStopping {
    type Output = Vec<(WorkId, i64)>;

    const WRITES: bool = false;
    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        tx.list_stopping(self.0).await
    }
}

/// Takes one batch of work from the nodes whose lease has expired. Returns whether there may be
/// more.
pub(crate) struct Rescue;

impl StoreOp for Rescue {
    type Output = bool;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<bool> {
        let more = clean_up_nodes(tx, changes, NodeFilter::Lapsed, Record::rescue).await?;
        changes.revoked = true;
        tx.deregister_node(None).await?;
        Ok(more)
    }
}

/// Releases one batch of a leaving node's claims and cancels its ephemeral work. Returns whether
/// there may be more; if not, the node's row is deleted.
pub(crate) struct Deregister {
    pub(crate) node: NodeId,
    /// Leaves the work that other transactions have locked to the other nodes' rescues. Otherwise
    /// that work counts as more to do.
    pub(crate) leave_locked: bool,
}

impl StoreOp for Deregister {
    type Output = bool;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<bool> {
        let release = |record: &mut Record, now| record.end_attempt(&Outcome::Release, now);
        let node = NodeFilter::Node(self.node);
        let mut more = clean_up_nodes(tx, changes, node, release).await?;
        if !more && !self.leave_locked {
            let one = || Filter { limit: Some(1), ..Filter::default() };
            more = !tx.find(&Filter { owned_by: Some(node), ..one() }).await?.is_empty()
                || !tx.find(&Filter { running_on: Some(node), ..one() }).await?.is_empty();
        }
        if !more {
            tx.deregister_node(Some(self.node)).await?;
        }
        Ok(more)
    }
}

/// Cancels one batch of these nodes' ephemeral work, and ends one batch of their attempts with
/// `end`. Skips what other transactions have locked. Returns whether there may be more.
async fn clean_up_nodes(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    node_filter: NodeFilter,
    end: fn(&mut Record, Time),
) -> Result<bool> {
    let batch = Filter { limit: Some(MAX_BATCH), ..Filter::default() }.skipping_locked();
    let now = tx.now().await?;
    let mut ephemeral = tx.find(&Filter { owned_by: Some(node_filter), ..batch.clone() }).await?;
    graph::mark_cancelled(tx, &mut ephemeral, OWNER_GONE, now).await?;
    let more_ephemeral = save_batch(tx, changes, ephemeral, now).await?;

    let mut running = tx.find(&Filter { running_on: Some(node_filter), ..batch }).await?;
    running.iter_mut().for_each(|record| end(record, now));
    let more_running = save_batch(tx, changes, running, now).await?;

    let stopped = tx.remove_stopping_on(node_filter).await?;
    changes.queued |= !stopped.is_empty();
    changes.ids.extend(stopped);
    Ok(more_running || more_ephemeral)
}

/// Returns whether another batch could find records that this batch did not.
async fn save_batch(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    records: Vec<Record>,
    now: Time,
) -> Result<bool> {
    let is_full = records.len() == MAX_BATCH;
    let skipped = skip_locked::save_and_propagate(tx, changes, records, now).await?;
    Ok(is_full && skipped.len() < MAX_BATCH)
}

/// Deletes one batch of the work that finished at least this long ago. Returns how many records it
/// deleted.
pub(crate) struct Prune(pub(crate) Duration);

impl StoreOp for Prune {
    type Output = usize;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<usize> {
        let cutoff = tx.now().await?.minus(self.0);
        changes.ids = tx.prune(cutoff, MAX_BATCH).await?;
        Ok(changes.ids.len())
    }
}

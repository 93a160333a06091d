//! Reading what has happened: a work's history and payload, the live nodes, and each kind's figures.

use std::collections::{BTreeMap, BTreeSet};

use super::read::NodeKinds;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{
    AttemptOutcome, HistoryEntry, NodeId, Pause, Process, Time, WorkId, WorkState,
};
use crate::scheduler::store::{Changes, KindCount, NodeRow, StoreOp, Tx};

pub(crate) struct ReadPayload(pub(crate) WorkId);

impl StoreOp for ReadPayload {
    type Output = String;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<String> {
        tx.payload(self.0).await?.ok_or_else(|| SchedulerError::not_found(self.0))
    }
}

/// Reads a work's attempts, oldest first, and the processes that ran them.
pub(crate) struct ReadHistory(pub(crate) WorkId);

impl StoreOp for ReadHistory {
    type Output = (Vec<HistoryEntry>, Vec<Process>);

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        let row = tx.history(self.0).await?.ok_or_else(|| SchedulerError::not_found(self.0))?;
        let mut entries = HistoryEntry::decode_all(row.history.as_deref().unwrap_or_default());
        // A running attempt and a final success have no stored entry. The row describes them.
        if let (WorkState::Running | WorkState::Succeeded, Some(started_at)) =
            (row.state, row.started_at)
        {
            entries.push(HistoryEntry {
                attempt: row.attempt,
                node: row.node,
                started_at,
                ended_at: row.finished_at,
                outcome: row.finished_at.map(|_| AttemptOutcome::Succeeded),
                error: None,
            });
        }
        let nodes: Vec<_> = entries.iter().filter_map(|entry| entry.node).collect();
        let processes = if nodes.is_empty() { Vec::new() } else { tx.processes(&nodes).await? };
        Ok((entries, processes))
    }
}

/// Lists the nodes that have a lease.
#[derive(Clone, Copy)]
pub(crate) struct ListNodes {
    /// The one node of an exclusive store, which is alive without renewing its lease.
    pub(crate) exclusive: Option<NodeId>,
}

pub(crate) struct LiveNode {
    pub(crate) id: NodeId,
    pub(crate) kinds: NodeKinds,
    /// `None` for a node of format 1.
    pub(crate) process: Option<Process>,
    /// How much work it is running.
    pub(crate) running: usize,
}

impl ListNodes {
    async fn live(self, tx: &mut dyn Tx, now: Time) -> Result<Vec<LiveNode>> {
        let is_live = |node: &NodeRow| node.lease_until > now || Some(node.id) == self.exclusive;
        let live = tx.nodes().await?.into_iter().filter(is_live).map(|node| LiveNode {
            id: node.id,
            kinds: serde_json::from_str(&node.offer).unwrap_or_default(),
            process: None,
            running: 0,
        });
        Ok(live.collect())
    }
}

impl StoreOp for ListNodes {
    type Output = Vec<LiveNode>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<LiveNode>> {
        let now = tx.now().await?;
        let mut nodes = self.live(tx, now).await?;
        let ids: Vec<_> = nodes.iter().map(|node| node.id.0).collect();
        let mut processes: BTreeMap<_, _> =
            tx.processes(&ids).await?.into_iter().map(|it| (it.node.0, it)).collect();
        let running = tx.running_by_node().await?;
        let running = BTreeMap::from_iter(running.into_iter().map(|(node, count)| (node.0, count)));
        for node in &mut nodes {
            node.process = processes.remove(&node.id.0);
            node.running = running.get(&node.id.0).copied().unwrap_or_default();
        }
        Ok(nodes)
    }
}

#[derive(Default)]
pub(crate) struct KindFigures {
    pub(crate) counts: Vec<(WorkState, usize)>,
    /// The queued work that has been due longest, and since when.
    pub(crate) oldest_due: Option<(Time, WorkId)>,
    /// How many live nodes run the kind.
    pub(crate) nodes: usize,
    pub(crate) is_paused: bool,
}

pub(crate) struct Figures {
    pub(crate) now: Time,
    pub(crate) kinds: BTreeMap<String, KindFigures>,
}

impl Figures {
    /// Groups `counts` by kind, and finds each kind's oldest due work.
    async fn of(tx: &mut dyn Tx, counts: Vec<KindCount>) -> Result<Self> {
        let now = tx.now().await?;
        let queued = counts.iter().filter(|group| group.state.is_queued() && group.count > 0);
        let queued = Vec::from_iter(queued.map(|group| &*group.kind).collect::<BTreeSet<_>>());
        let heads = if queued.is_empty() { Vec::new() } else { tx.due_heads(&queued, now).await? };

        let mut kinds = BTreeMap::<_, KindFigures>::new();
        for KindCount { kind, state, count } in counts {
            kinds.entry(kind).or_default().counts.push((state, count));
        }
        for head in heads {
            let oldest = &mut kinds.entry(head.kind).or_default().oldest_due;
            *oldest = oldest.iter().copied().chain([(head.run_at, head.id)]).min();
        }
        Ok(Self { now, kinds })
    }
}

/// Reads the figures of every kind that has stored work or a pause, or that a live node runs.
pub(crate) struct SummariseKinds(pub(crate) ListNodes);

impl StoreOp for SummariseKinds {
    type Output = Figures;

    const WRITES: bool = false;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Figures> {
        let counts = tx.count_by_kind().await?;
        self.with_counts(tx, counts).await
    }
}

impl SummariseKinds {
    pub(super) async fn with_counts(
        &self,
        tx: &mut dyn Tx,
        counts: Vec<KindCount>,
    ) -> Result<Figures> {
        let mut figures = Figures::of(tx, counts).await?;
        let nodes = self.0.live(tx, figures.now).await?;
        for kind in nodes.into_iter().flat_map(|node| node.kinds.into_keys()) {
            figures.kinds.entry(kind).or_default().nodes += 1;
        }
        let pauses = tx.pauses().await?;
        for pause in &pauses {
            if let Pause::Kind(kind) = pause {
                figures.kinds.entry(kind.clone()).or_default().is_paused = true;
            }
        }
        if pauses.contains(&Pause::All) {
            figures.kinds.values_mut().for_each(|kind| kind.is_paused = true);
        }
        Ok(figures)
    }
}

/// Reads how much work of some kinds waits, counting up to `limit` for each kind and state.
pub(crate) struct MeasureQueues {
    pub(crate) kinds: Vec<&'static str>,
    pub(crate) limit: usize,
}

impl StoreOp for MeasureQueues {
    type Output = Figures;

    const WRITES: bool = false;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Figures> {
        let counts = tx.count_up_to(&self.kinds, &WorkState::WAITING, self.limit).await?;
        Figures::of(tx, counts).await
    }
}

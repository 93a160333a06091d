//! Reading work, and what it waits for.

use std::collections::{BTreeMap, BTreeSet};

use super::claim::rate_key;
use super::graph::open_parents;
use super::key_waits::{LimitsReached, key_limits_reached};
use super::page::find_page;
use super::pause::ListPauses;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Limits, Pause, Record, Time, Window, WorkId, WorkState};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Filter, Labels, OpenParent, StoreOp, Tx};

pub(crate) struct Find(pub(crate) Filter);

impl StoreOp for Find {
    type Output = Vec<Record>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        self.0.is_lookup()
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<Record>> {
        tx.find(&self.0).await
    }
}

/// Those of these ids that have finished or are not stored, each with whether it has succeeded.
pub(crate) struct FindEnded(pub(crate) Vec<WorkId>);

impl StoreOp for FindEnded {
    type Output = Vec<(WorkId, bool)>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        tx.ended(&self.0).await
    }
}

pub(crate) struct FindLabels(pub(crate) Vec<WorkId>);

impl StoreOp for FindLabels {
    type Output = Vec<Labels>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<Labels>> {
        tx.labels(&self.0).await
    }
}

pub(crate) struct Count(pub(crate) Filter);

impl StoreOp for Count {
    type Output = Vec<(WorkState, usize)>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        self.0.is_lookup()
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        tx.count_states(&self.0).await
    }
}

/// Reads an attempt's input, as [`Tx::parent_outputs`] gives it.
#[derive(Clone, Copy)]
pub(crate) struct ParentOutputs {
    pub(crate) id: WorkId,
    pub(crate) token: i64,
    pub(crate) bytes: usize,
}

impl StoreOp for ParentOutputs {
    type Output = Option<Vec<String>>;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        tx.parent_outputs(self.id, self.token, self.bytes).await
    }
}

/// The kinds that a process runs, with their limits.
pub(crate) type NodeKinds = BTreeMap<String, Limits>;

/// Finds records, and all that the store knows of why they wait.
pub(crate) struct FindWithWaits {
    pub(crate) filter: Filter,
    /// This process's kinds, which count even before its scheduler has started.
    pub(crate) node_kinds: NodeKinds,
}

pub(crate) struct FoundWithWaits {
    pub(crate) now: Time,
    pub(crate) records: Vec<Record>,
    /// For each blocked record, the parents that have not succeeded.
    pub(crate) parents: BTreeMap<WorkId, Vec<OpenParent>>,
    /// The kinds of the waiting records, leaving out those that no process runs.
    pub(crate) kinds: BTreeMap<String, LimitsReached>,
    /// The keys of the queued records, by kind.
    pub(crate) keys: BTreeMap<String, BTreeMap<String, LimitsReached>>,
    /// Some process is running isolated work. This is read only if a queued record is isolated.
    pub(crate) is_isolating: bool,
    /// Read only if any of the records waits.
    pub(crate) pauses: Vec<Pause>,
}

impl StoreOp for FindWithWaits {
    type Output = FoundWithWaits;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        self.filter.is_lookup()
    }

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<FoundWithWaits> {
        let records = find_page(tx, &self.filter).await?;
        let now = tx.now().await?;

        let blocked = records.iter().filter(|record| record.state == WorkState::Blocked);
        let parents = open_parents(tx, &Vec::from_iter(blocked.map(|record| record.id))).await?;

        let waiting = records
            .iter()
            .filter(|record| !record.state.is_finished() && record.state != WorkState::Running);
        let wanted: BTreeSet<_> = waiting.map(|record| &record.kind).collect();
        let pauses =
            if wanted.is_empty() { Vec::new() } else { ListPauses.apply(tx, changes).await? };
        let mut node_kinds = NodeKinds::new();
        if wanted.iter().any(|kind| !self.node_kinds.contains_key(*kind)) {
            let others = tx.all_node_kinds().await?;
            node_kinds.extend(
                others
                    .iter()
                    .flat_map(|json| serde_json::from_str::<NodeKinds>(json).unwrap_or_default()),
            );
        }
        node_kinds.extend(self.node_kinds.clone());

        let (mut kinds, mut keys) = (BTreeMap::new(), BTreeMap::new());
        for (kind, limits) in node_kinds.into_iter().filter(|(kind, _)| wanted.contains(kind)) {
            let mut reached = LimitsReached::default();
            if let Some(concurrency) = limits.concurrency {
                reached.at_concurrency = tx.count_running(&kind).await? >= concurrency;
            }
            if let Some(rate) = limits.rate {
                reached.at_rate =
                    Window::decode(rate, tx.window(&rate_key(&kind)).await?.as_deref(), now).left()
                        == 0;
            }
            keys.insert(kind.clone(), key_limits_reached(tx, &records, &kind, limits, now).await?);
            kinds.insert(kind, reached);
        }
        let is_isolating = records.iter().any(|it| it.state.is_queued() && it.is_isolated())
            && !tx.isolating_nodes().await?.is_empty();
        Ok(FoundWithWaits { now, records, parents, kinds, keys, is_isolating, pauses })
    }
}

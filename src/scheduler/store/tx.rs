//! What a database must be able to do. The steps in a work's life are written once, over this.

use std::time::Duration;

use async_trait::async_trait;

use super::changes::Changes;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Record, Time, WorkId, WorkState};

/// The most records that one step changes where the rest can be left to the next.
pub(crate) const MAX_BATCH: usize = 1000;

/// One step in the life of work. A store may run it again if its transaction has to be.
pub(crate) trait StoreOp: Send + Sync + 'static {
    type Output: Send + 'static;

    const WRITES: bool = true;

    /// Running work depends on it, so it must not wait behind callers for a connection.
    #[cfg_attr(not(feature = "postgres-store"), expect(dead_code))]
    const URGENT: bool = false;

    fn apply(
        &self,
        tx: &mut dyn Tx,
        changes: &mut Changes,
    ) -> impl Future<Output = Result<Self::Output>> + Send;
}

/// A step's view of the database.
///
/// Each operation is atomic by itself, which is all that the busiest steps need, and saves them two
/// round trips. From `atomic`, `lock` or a locking `find` on, the rest of the step is one
/// transaction.
#[async_trait]
pub(crate) trait Tx: Send {
    /// The time that all processes of this store agree on.
    async fn now(&mut self) -> Result<Time>;

    async fn atomic(&mut self) -> Result<()>;

    /// Keeps other steps that lock `key` out until this one has ended.
    async fn lock(&mut self, key: &str) -> Result<()>;

    /// Stores new records with their payloads, and gives their ids, which rise in that order.
    async fn insert(&mut self, rows: &[(Record, &str)]) -> Result<Vec<WorkId>>;

    /// In the order of their ids.
    async fn find(&mut self, filter: &Filter) -> Result<Vec<Record>>;

    /// How many records match in each state that has any, whatever the filter's limit.
    async fn count_states(&mut self, filter: &Filter) -> Result<Vec<(WorkState, usize)>>;

    /// Writes back records that were found with a lock, all but their name and tags.
    async fn save(&mut self, records: &[Record]) -> Result<()>;

    /// Writes what `save` does not: the record's tags, and a new payload.
    async fn redefine(&mut self, record: &Record, payload: &str) -> Result<()>;

    async fn insert_edges(&mut self, edges: &[Edge]) -> Result<()>;

    /// The edges that have one of `ids` at that end, in the order of their parents.
    async fn edges(&mut self, end: EdgeEnd, ids: &[WorkId]) -> Result<Vec<Edge>>;

    /// `ids`, and all the work that they lead to along children in one of `states`. It locks
    /// nothing.
    async fn with_descendants(
        &mut self,
        ids: &[WorkId],
        states: &[WorkState],
    ) -> Result<Vec<WorkId>>;

    /// The outputs of a work's parents, oldest first, and none at all unless it still has `token`.
    /// Gives `None` if they are more than `bytes` together, and then does not read them all.
    async fn parent_outputs(
        &mut self,
        id: WorkId,
        token: i64,
        bytes: usize,
    ) -> Result<Option<Vec<String>>>;

    /// Every lane of these kinds that holds work, with the work that is first in it.
    async fn partitions(&mut self, kinds: &[&str], now: Time) -> Result<Vec<PartitionHead>>;

    /// Makes up to `limit` of a lane's due records `Running` on `node`, and gives them oldest
    /// first.
    async fn claim(
        &mut self,
        partition: &Partition,
        limit: usize,
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>>;

    /// Records the success of those attempts that still hold their token and whose work has no
    /// children, and gives their ids. It is `Record::settle` for the common case, without the read.
    /// They come in the order of their ids, which is the order in which every step locks.
    async fn succeed(&mut self, attempts: &[(WorkId, i64, &str)], now: Time)
    -> Result<Vec<WorkId>>;

    /// The ids and tokens of the records that are `Running` on `node`.
    async fn list_claims(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>>;

    async fn count_running(&mut self, kind: &str) -> Result<usize>;

    async fn window(&mut self, key: &str) -> Result<Option<String>>;

    async fn save_window(&mut self, key: &str, window: &str) -> Result<()>;

    /// Gives `node` a new lease, and says whether it had let the last one run out. `offer` lists
    /// the kinds that it runs.
    async fn renew(&mut self, node: NodeId, lease: Duration, node_kinds: &str) -> Result<bool>;

    /// The offers of all nodes that have a lease.
    async fn all_node_kinds(&mut self) -> Result<Vec<String>>;

    /// Forgets `node`, or with `None` every node that has no lease.
    async fn deregister_node(&mut self, node: Option<NodeId>) -> Result<()>;

    /// Deletes up to `limit` records that finished by `cutoff`, and gives their ids. A parent
    /// stays while a child has not finished by then, and one that succeeded also while a child is
    /// stored that could be retried, and would need its output.
    async fn prune(&mut self, cutoff: Time, limit: usize) -> Result<Vec<WorkId>>;
}

/// Which records to find. All of it must hold.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) ids: Option<Vec<WorkId>>,
    // Each of these four lists asks for any of its items, and an empty one for nothing special.
    pub(crate) kinds: Vec<String>,
    pub(crate) names: Vec<String>,
    pub(crate) tags: Vec<String>,
    pub(crate) states: Vec<WorkState>,
    pub(crate) unfinished: bool,
    pub(crate) tails: bool,
    pub(crate) running_on: Option<NodeFilter>,
    /// Implies `unfinished`.
    pub(crate) owned_by: Option<NodeFilter>,
    /// Passes over the ephemeral work of this node, and all that is not ephemeral.
    pub(crate) other_owner_than: Option<NodeId>,
    pub(crate) after: Option<WorkId>,
    pub(crate) limit: Option<usize>,
    /// No other step changes these records until this one has ended.
    #[cfg_attr(not(feature = "postgres-store"), expect(dead_code))]
    pub(crate) lock: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum NodeFilter {
    Node(NodeId),
    /// Any node that has no lease.
    Lapsed,
}

impl Filter {
    pub(crate) fn ids(ids: impl IntoIterator<Item = WorkId>) -> Self {
        Self { ids: Some(ids.into_iter().collect()), ..Self::default() }
    }

    pub(crate) fn locked(self) -> Self {
        Self { lock: true, ..self }
    }

    /// The conditions that hold no text of the user's and read the same in both databases. They are
    /// spelled as the partial indexes are. `leased` selects the ids of the nodes that have a lease.
    pub(super) fn common_conditions(&self, leased: &str) -> Vec<String> {
        let node_filter = |column: &str, node_filter| match node_filter {
            NodeFilter::Node(node) => format!("{column} = {}", node.0),
            NodeFilter::Lapsed => format!("{column} IS NOT NULL AND {column} NOT IN ({leased})"),
        };
        [
            Some("TRUE".to_owned()),
            (!self.states.is_empty()).then(|| format!("state IN ({})", codes(&self.states))),
            (self.unfinished || self.owned_by.is_some()).then(|| "state < 4".to_owned()),
            self.tails.then(|| "is_tail".to_owned()),
            self.running_on.map(|node| format!("state = 3 AND {}", node_filter("node", node))),
            self.owned_by.map(|owner| node_filter("owner", owner)),
            self.other_owner_than.map(|node| format!("owner <> {}", node.0)),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

/// The columns of a [`Record`], in the order in which both stores read them.
pub(super) const RECORD_COLUMNS: &str = "id, kind, state, rank, run_at, needs, spec, name, is_tail, \
    tags, owner, parents_left, has_parents, has_children, attempt, token, node, created_at, \
    started_at, finished_at, output, failure, progress, checkpoint";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub(crate) parent: WorkId,
    pub(crate) child: WorkId,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum EdgeEnd {
    Parent,
    Child,
}

impl EdgeEnd {
    pub(super) fn column(self) -> &'static str {
        match self {
            Self::Parent => "parent",
            Self::Child => "child",
        }
    }
}

/// Queued work that a process can either run or not, as a whole. Claims go lane by lane, so that
/// work which cannot run is never scanned.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Partition {
    pub(crate) kind: String,
    pub(crate) needs: String,
    pub(crate) rank: i16,
}

#[derive(Debug)]
pub(crate) struct PartitionHead {
    pub(crate) partition: Partition,
    pub(crate) run_at: Time,
    pub(crate) id: WorkId,
}

/// What an attempt needs of its record.
#[derive(Debug)]
pub(crate) struct ClaimedRow {
    pub(crate) id: WorkId,
    pub(crate) token: i64,
    pub(crate) attempt: u32,
    pub(crate) has_parents: bool,
    pub(crate) spec: Option<String>,
    pub(crate) checkpoint: Option<String>,
    pub(crate) payload: String,
}

/// As a list in SQL.
pub(super) fn codes(states: &[WorkState]) -> String {
    states.iter().map(|state| state.code().to_string()).collect::<Vec<_>>().join(", ")
}

pub(super) fn count(value: usize) -> i64 {
    value.try_into().unwrap_or(i64::MAX)
}

pub(super) fn attempt(stored: i64) -> u32 {
    stored.clamp(0, u32::MAX.into()) as u32
}

pub(super) fn encode_tags(tags: &[String]) -> Option<String> {
    (!tags.is_empty()).then(|| crate::scheduler::model::text::to_json(&tags))
}

pub(super) fn decode_tags(text: Option<String>) -> Vec<String> {
    text.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default()
}

/// How many of `items` go into one write: up to `most`, and ending with the one that takes it past
/// 16 MiB, which is far below what a statement can hold.
pub(crate) fn batch_len<T>(items: &[T], most: usize, size: fn(&T) -> usize) -> usize {
    let mut bytes = 0;
    let fits = |item: &&T| {
        let before = bytes;
        bytes += size(item);
        before < 16 << 20
    };
    items.iter().take(most).take_while(fits).count()
}

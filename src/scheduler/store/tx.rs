//! The interface between operations and databases. Each operation ([`StoreOp`]) is written once, in
//! `ops`, over the methods of [`Tx`], which each database implements.

use std::time::Duration;

use async_trait::async_trait;

use super::changes::Changes;
use super::deadlines::DeadlineTx;
use super::keys::KeyTx;
use super::lookups::{Labels, Lookups};
use super::queue_tx::QueueTx;
use super::reports::ReportTx;
use super::running::RunningTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Record, Time, WorkId, WorkState};

/// The most records that one operation changes, if it can leave the rest to another run.
pub(crate) const MAX_BATCH: usize = 1000;

/// One operation on the store, such as scheduling or claiming work. The store may call `apply`
/// again after rolling its transaction back.
pub(crate) trait StoreOp: Send + Sync + 'static {
    type Output: Send + 'static;

    const WRITES: bool = true;

    /// Running work depends on this operation, so it must not queue for a connection behind the
    /// application's calls.
    const URGENT: bool = false;

    /// Whether this read only finds a bounded number of rows by their keys. SQLite lets such reads
    /// pass those that may take as long as the store is large.
    #[cfg_attr(not(feature = "sqlite-store"), allow(dead_code))]
    fn is_lookup(&self) -> bool {
        false
    }

    fn apply(
        &self,
        tx: &mut dyn Tx,
        changes: &mut Changes,
    ) -> impl Future<Output = Result<Self::Output>> + Send;
}

/// An operation's view of the database.
///
/// Each method is atomic by itself. The busiest operations need no more, and so save the round
/// trips of `BEGIN` and `COMMIT`. After a call to `atomic`, `lock` or a locking `find`, the rest of
/// the operation is one transaction.
#[async_trait]
pub(crate) trait Tx:
    DeadlineTx + KeyTx + Lookups + QueueTx + ReportTx + RunningTx + Send
{
    /// The time that all processes of this store agree on.
    async fn now(&mut self) -> Result<Time>;

    /// Makes the rest of the operation one transaction.
    async fn atomic(&mut self) -> Result<()>;

    /// Locks `key` until this operation ends. Other operations that lock the same key wait.
    async fn lock(&mut self, key: &str) -> Result<()>;

    /// Stores new records with their payloads. Returns their ids, which rise in the order of
    /// `rows`.
    async fn insert(&mut self, rows: &[(Record, &str)]) -> Result<Vec<WorkId>>;

    /// The records that match, in the order of their ids or, with `newest_first`, its reverse.
    async fn find(&mut self, filter: &Filter) -> Result<Vec<Record>>;

    /// Counts the matching records by state, ignoring the filter's limit. States with no records
    /// are left out, and a state that is listed several times has the sum of its counts.
    async fn count_states(&mut self, filter: &Filter) -> Result<Vec<(WorkState, usize)>>;

    /// Writes back records that were found with a lock. Names and tags are not written. An
    /// attempt in a record's `events` is added to its history.
    async fn save(&mut self, records: &[Record]) -> Result<()>;

    /// Writes what `save` does not: the record's tags, and a new payload.
    async fn redefine(&mut self, record: &Record, payload: &str) -> Result<()>;

    async fn insert_edges(&mut self, edges: &[Edge]) -> Result<()>;

    /// The edges from `parents` to their children, in the order of the parents' ids.
    async fn edges(&mut self, parents: &[WorkId]) -> Result<Vec<Edge>>;

    /// Returns `ids` and their descendants, following only children that are in one of `states`.
    /// Locks nothing.
    async fn with_descendants(
        &mut self,
        ids: &[WorkId],
        states: &[WorkState],
    ) -> Result<Vec<WorkId>>;

    /// The outputs of the parents of `id`, oldest first. The list is empty if the work no longer
    /// has `token`. Returns `None`, without reading them all, if the outputs together exceed
    /// `bytes`.
    async fn parent_outputs(
        &mut self,
        id: WorkId,
        token: i64,
        bytes: usize,
    ) -> Result<Option<Vec<String>>>;

    /// Marks up to `limit` of a partition's due records as `Running` on `node`, and returns them
    /// oldest first.
    async fn claim(
        &mut self,
        partition: &Partition,
        limit: usize,
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>>;

    /// Records the success of the attempts that still hold their token and whose work has no
    /// children, and returns their ids. This is `Record::end_attempt` for the common case, without
    /// reading the records. It skips the records that another transaction has locked.
    ///
    /// Each attempt is an id, a token and an output. They must be sorted by id, the order in which
    /// every operation locks rows.
    async fn succeed(&mut self, attempts: &[(WorkId, i64, &str)], now: Time)
    -> Result<Vec<WorkId>>;

    /// The ids and tokens of the records that are `Running` on `node`.
    async fn list_claims(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>>;

    /// The encoded `Window` of the rate limit or quota that `key` names.
    async fn window(&mut self, key: &str) -> Result<Option<String>>;

    async fn save_window(&mut self, key: &str, window: &str) -> Result<()>;

    /// Gives `node` a new lease, and returns whether its previous lease had expired. `node_kinds`
    /// is the JSON of the kinds that the node runs, and goes into the column `offer`.
    async fn renew(&mut self, node: NodeId, lease: Duration, node_kinds: &str) -> Result<bool>;

    /// The `node_kinds` of every node that has a lease.
    async fn all_node_kinds(&mut self) -> Result<Vec<String>>;

    /// Deletes the row of `node`, or with `None` of every node whose lease has expired.
    async fn deregister_node(&mut self, node: Option<NodeId>) -> Result<()>;

    /// Deletes up to `limit` records that finished by `cutoff`, and returns their ids.
    ///
    /// A parent is kept while any child had not finished by `cutoff`. A parent that succeeded is
    /// also kept while a failed or cancelled child is stored, since a retry of that child would
    /// need the parent's output.
    async fn prune(&mut self, cutoff: Time, limit: usize) -> Result<Vec<WorkId>>;
}

/// Which records to find. A record must meet every condition.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) ids: Option<Vec<WorkId>>,
    // A record must match any one item of each of these four lists. An empty list matches all.
    pub(crate) kinds: Vec<String>,
    pub(crate) names: Vec<String>,
    pub(crate) tags: Vec<String>,
    pub(crate) states: Vec<WorkState>,
    pub(crate) unfinished: bool,
    /// Only records with [`Record::is_tail`] set.
    pub(crate) tails: bool,
    pub(crate) running_on: Option<NodeFilter>,
    /// Only the ephemeral work of these nodes. Implies `unfinished`.
    pub(crate) owned_by: Option<NodeFilter>,
    /// Only ephemeral work that belongs to some other node than this.
    pub(crate) other_owner_than: Option<NodeId>,
    /// Only ids above `after` and below `before`.
    pub(crate) after: Option<WorkId>,
    pub(crate) before: Option<WorkId>,
    /// Begins with the highest id. Not for use with `lock`, since rows are locked in rising order.
    pub(crate) newest_first: bool,
    pub(crate) limit: Option<usize>,
    /// Locks the records, so that no other operation changes them until this operation ends.
    #[cfg_attr(not(feature = "postgres-store"), allow(dead_code))]
    pub(crate) lock: bool,
    /// With `lock`, leaves out the records that another transaction has locked.
    #[cfg_attr(not(feature = "postgres-store"), allow(dead_code))]
    pub(crate) skip_locked: bool,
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

    /// See [`StoreOp::is_lookup`].
    pub(crate) fn is_lookup(&self) -> bool {
        self.ids.as_ref().is_some_and(|ids| ids.len() <= 10 * MAX_BATCH)
    }

    pub(crate) fn locked(self) -> Self {
        Self { lock: true, ..self }
    }

    pub(crate) fn skipping_locked(self) -> Self {
        Self { skip_locked: true, ..self.locked() }
    }

    /// The ids that match lie strictly between these two.
    pub(super) fn id_range(&self) -> (i64, i64) {
        (self.after.map_or(i64::MIN, |id| id.0), self.before.map_or(i64::MAX, |id| id.0))
    }

    /// The SQL for the order of the ids.
    pub(super) fn direction(&self) -> &'static str {
        if self.newest_first { "DESC" } else { "ASC" }
    }

    /// Whether a query's filter could choose this work, as far as its labels tell. The ids and the
    /// limit are not looked at.
    pub(crate) fn may_match(&self, work: &Labels) -> bool {
        let allows = |texts: &[String], has: &[String]| {
            texts.is_empty() || has.iter().any(|text| texts.contains(text))
        };
        (self.states.is_empty() || self.states.contains(&work.state))
            && self.after.is_none_or(|after| work.id > after)
            && self.before.is_none_or(|before| work.id < before)
            && allows(&self.kinds, std::slice::from_ref(&work.kind))
            && allows(&self.names, work.name.as_slice())
            && allows(&self.tags, &work.tags)
    }

    /// The SQL conditions that are the same in both databases and contain no text from the user.
    /// They are spelled as in the partial indexes, so that the planner can use those. `leased` is a
    /// query for the ids of the nodes that have a lease.
    pub(super) fn common_conditions(&self, leased: &str) -> Vec<String> {
        let node_filter = |column: &str, node_filter| match node_filter {
            NodeFilter::Node(node) => format!("{column} = {}", node.0),
            NodeFilter::Lapsed => format!("{column} IS NOT NULL AND {column} NOT IN ({leased})"),
        };
        [
            Some("TRUE".to_owned()),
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
    started_at, finished_at, output, failure, progress, checkpoint, key, expires_at, losses, \
    last_node";

/// A dependency: `child` runs only after `parent` has succeeded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub(crate) parent: WorkId,
    pub(crate) child: WorkId,
}

/// The queued work that has one kind, needs and rank. A process can run either all of a partition
/// or none of it, so claiming by partition never scans work that cannot run. The migrations call a
/// partition a "lane".
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Partition {
    pub(crate) kind: String,
    pub(crate) needs: String,
    pub(crate) rank: i16,
}

/// The first work in a partition, by due time and then id.
#[derive(Clone, Debug)]
pub(crate) struct PartitionHead {
    pub(crate) partition: Partition,
    pub(crate) run_at: Time,
    pub(crate) id: WorkId,
}

/// The columns of claimed work that its attempt needs.
#[derive(Debug)]
pub(crate) struct ClaimedRow {
    pub(crate) id: WorkId,
    pub(crate) token: i64,
    pub(crate) run_at: Time,
    pub(crate) attempt: u32,
    pub(crate) has_parents: bool,
    pub(crate) spec: Option<String>,
    pub(crate) checkpoint: Option<String>,
    pub(crate) payload: String,
}

/// The stored codes of `states`, as a comma-separated list for SQL.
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

/// How many of `items` go into one write: at most `most`, ending early with the item that takes the
/// total size to 16 MiB. That is far below what a statement can hold.
pub(crate) fn batch_len<T>(items: &[T], most: usize, size: fn(&T) -> usize) -> usize {
    let mut bytes = 0;
    let fits = |item: &&T| {
        let before = bytes;
        bytes += size(item);
        before < 16 << 20
    };
    items.iter().take(most).take_while(fits).count()
}

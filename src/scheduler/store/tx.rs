//! The interface between operations and databases. Each operation ([`StoreOp`]) is written once, in
//! `ops`, over the methods of [`Tx`], which each database implements.

use std::time::Duration;

use async_trait::async_trait;

use super::changes::Changes;
use super::columns::{ClaimedRow, Edge, Partition};
use super::deadlines::DeadlineTx;
use super::filter::Filter;
use super::keys::KeyTx;
use super::lookups::Lookups;
use super::overview::OverviewTx;
use super::plain_sql::PlainSqlTx;
use super::queue_tx::QueueTx;
use super::reports::ReportTx;
use super::running::RunningTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Record, Time, WorkId, WorkState};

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
    DeadlineTx + KeyTx + Lookups + OverviewTx + PlainSqlTx + QueueTx + ReportTx + RunningTx + Send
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

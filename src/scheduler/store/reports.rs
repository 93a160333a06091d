//! The methods of a database that tell what has happened: histories, payloads, processes, and
//! figures for each kind.

use async_trait::async_trait;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Process, Time, WorkId, WorkState};

/// How many processes the store remembers, apart from those that have a row among the nodes.
pub(super) const PROCESSES_KEPT: i64 = 10_000;

#[async_trait]
pub(crate) trait ReportTx: Send {
    async fn payload(&mut self, id: WorkId) -> Result<Option<String>>;

    async fn history(&mut self, id: WorkId) -> Result<Option<HistoryRow>>;

    /// Stores `process`, or notes that it was alive at `now` if it is stored already. Beyond
    /// [`PROCESSES_KEPT`], deletes the processes that were alive longest ago.
    async fn save_process(&mut self, process: &Process, now: Time) -> Result<()>;

    /// The processes of those of `nodes` that have stored one.
    async fn processes(&mut self, nodes: &[i64]) -> Result<Vec<Process>>;

    /// Every node, even one whose lease has expired.
    async fn nodes(&mut self) -> Result<Vec<NodeRow>>;

    /// Counts all work by kind and state. Groups with no work are left out.
    async fn count_by_kind(&mut self) -> Result<Vec<KindCount>>;

    /// Counts the work of each of `kinds` in each of `states`, none of which may be `Running`. No
    /// count goes above `limit`, and neither does the number of rows that are read for it.
    async fn count_up_to(
        &mut self,
        kinds: &[&str],
        states: &[WorkState],
        limit: usize,
    ) -> Result<Vec<KindCount>>;

    /// The first work of each partition of `kinds`, if that work is due. It costs a seek for each
    /// partition.
    async fn due_heads(&mut self, kinds: &[&str], now: Time) -> Result<Vec<DueWork>>;
}

/// A work's stored history, with the columns that describe its latest attempt.
pub(crate) struct HistoryRow {
    pub(crate) history: Option<String>,
    pub(crate) state: WorkState,
    pub(crate) attempt: u32,
    /// The node that runs the work, or else the node that ran it last.
    pub(crate) node: Option<i64>,
    pub(crate) started_at: Option<Time>,
    pub(crate) finished_at: Option<Time>,
}

pub(super) const HISTORY_COLUMNS: &str =
    "history, state, attempt, coalesce(node, last_node), started_at, finished_at";

pub(crate) struct NodeRow {
    pub(crate) id: NodeId,
    pub(crate) lease_until: Time,
    /// The JSON of the kinds that the node runs.
    pub(crate) offer: String,
}

pub(crate) struct KindCount {
    pub(crate) kind: String,
    pub(crate) state: WorkState,
    pub(crate) count: usize,
}

pub(crate) struct DueWork {
    pub(crate) kind: String,
    pub(crate) run_at: Time,
    pub(crate) id: WorkId,
}

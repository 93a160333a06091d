//! The methods of a database that the command line and the console need besides those for queries.
//! None costs more for a larger store.

use async_trait::async_trait;

use super::columns::Edge;
#[cfg(feature = "console")]
use crate::scheduler::model::Time;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, WorkId};

#[async_trait]
pub(crate) trait OverviewTx: Send {
    /// Up to `limit` edges that lead to `ids`, and up to `limit` that lead from them.
    async fn edges_around(&mut self, ids: &[WorkId], limit: usize) -> Result<Vec<Edge>>;

    /// How much work each node is running. Idle nodes are left out.
    async fn running_by_node(&mut self) -> Result<Vec<(NodeId, usize)>>;

    /// How much work of each kind is running. Kinds with none are left out.
    #[cfg(feature = "console")]
    async fn running_by_kind(&mut self) -> Result<Vec<(String, usize)>>;

    /// The kinds that have work, at a seek for each. A kind can be listed several times.
    #[cfg(feature = "console")]
    async fn stored_kinds(&mut self) -> Result<Vec<String>>;

    /// Sums up the last `limit` pieces of work that finished in `from..to`, in periods of `width`
    /// microseconds. The oldest period comes first, and those without work are left out.
    #[cfg(feature = "console")]
    async fn tally(&mut self, from: Time, to: Time, width: i64, limit: usize)
    -> Result<Vec<Tally>>;
}

/// The work that finished in one period. Times and durations are in microseconds.
#[cfg(feature = "console")]
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) start: i64,
    /// In any state.
    pub(crate) finished: i64,
    pub(crate) succeeded: i64,
    pub(crate) failed: i64,
    /// How much of the work that succeeded or failed had an attempt. The waits are from when each
    /// last attempt was due until it began.
    pub(crate) started: i64,
    pub(crate) total_wait: i64,
    pub(crate) longest_wait: i64,
}

#[cfg(feature = "console")]
impl Tally {
    /// `column` reads a row that has the fields in their order.
    pub(super) fn read<E>(column: impl Fn(usize) -> Result<i64, E>) -> Result<Self, E> {
        Ok(Self {
            start: column(0)?,
            finished: column(1)?,
            succeeded: column(2)?,
            failed: column(3)?,
            started: column(4)?,
            total_wait: column(5)?,
            longest_wait: column(6)?,
        })
    }
}

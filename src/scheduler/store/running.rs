//! The methods of a store that tell which attempts count against a limit.
//!
//! An attempt counts while its work is `Running`. Cancelled work leaves that state at once, while
//! its attempt has yet to stop. Such a *stopping* attempt has a row in `workhive_stopping`, and
//! counts until that row is deleted.

use std::collections::HashMap;

use async_trait::async_trait;

use super::filter::NodeFilter;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, WorkId};

/// An SQL condition on `workhive_nodes` that holds for a started process of format 1. Later formats
/// write this field of `Limits` for every kind, even if the kind has no such limit.
pub(super) const IS_FORMAT_1: &str = r#"offer NOT LIKE '%"concurrency_per_key":%'"#;

#[async_trait]
pub(crate) trait RunningTx: Send {
    /// Notes that the attempts of this work are stopping. The work must be locked, and still stored
    /// as `Running`. Attempts in a process of format 1 are left out, since such a process would
    /// never report their end.
    async fn add_stopping(&mut self, ids: &[WorkId]) -> Result<()>;

    /// Notes that the attempts with these ids and tokens have ended, if they were stopping.
    async fn remove_stopping(&mut self, attempts: &[(WorkId, i64)]) -> Result<()>;

    /// Notes that all the stopping attempts of these nodes have ended, and returns their ids.
    async fn remove_stopping_on(&mut self, nodes: NodeFilter) -> Result<Vec<WorkId>>;

    /// The ids and tokens of the attempts that are stopping on `node`.
    async fn list_stopping(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>>;

    /// How many attempts of `kind` are running or stopping.
    async fn count_running(&mut self, kind: &str) -> Result<usize>;

    /// The same for each key of `kind` that has any.
    async fn count_running_by_key(&mut self, kind: &str) -> Result<HashMap<String, usize>>;

    /// The nodes that are running isolated work.
    async fn isolating_nodes(&mut self) -> Result<Vec<NodeId>>;
}

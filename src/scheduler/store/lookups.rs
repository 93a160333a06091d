//! Reading a few columns of much work by its ids, without the values that can be large.

use async_trait::async_trait;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{WorkId, WorkState};

/// The most ids in one lookup.
pub(crate) const MAX_LOOKUPS: usize = 10_000;

#[async_trait]
pub(crate) trait Lookups {
    /// Those of `ids` that have finished or are not stored, each with whether it has succeeded.
    async fn ended(&mut self, ids: &[WorkId]) -> Result<Vec<(WorkId, bool)>>;

    /// The labels of those of `ids` that are stored.
    async fn labels(&mut self, ids: &[WorkId]) -> Result<Vec<Labels>>;

    /// The parents of `children` that have not succeeded, oldest first.
    async fn open_parents(&mut self, children: &[WorkId]) -> Result<Vec<OpenParent>>;
}

/// The columns by which a query chooses work.
pub(crate) struct Labels {
    pub(crate) id: WorkId,
    pub(crate) kind: String,
    pub(crate) state: WorkState,
    pub(crate) name: Option<String>,
    pub(crate) tags: Vec<String>,
}

/// A parent that has not succeeded.
pub(crate) struct OpenParent {
    pub(crate) id: WorkId,
    pub(crate) child: WorkId,
    /// It has not failed, been cancelled or been pruned, so it may still succeed.
    pub(crate) is_unfinished: bool,
}

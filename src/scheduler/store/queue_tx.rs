//! The part of [`Tx`](super::Tx) that finds the partitions to claim from, and keeps the pauses.

use async_trait::async_trait;

use super::columns::PartitionHead;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Pause, Time};

#[async_trait]
pub(crate) trait QueueTx: Send {
    /// The first work in each non-empty partition of these kinds, except those that are paused.
    ///
    /// With `only`, a partition whose needs have a named condition is found only if it is listed
    /// there. The others are skipped at no cost.
    async fn partitions(
        &mut self,
        kinds: &[&str],
        only: Option<&[KindAndNeeds]>,
        now: Time,
    ) -> Result<Vec<PartitionHead>>;

    /// All pauses, in no order.
    async fn pauses(&mut self) -> Result<Vec<Pause>>;

    /// Adds or removes a pause, and says whether that changed anything.
    async fn set_paused(&mut self, pause: &Pause, is_paused: bool, now: Time) -> Result<bool>;
}

/// The partitions, of any rank, that have a kind and these encoded needs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KindAndNeeds {
    pub(crate) kind: String,
    pub(crate) needs: String,
}

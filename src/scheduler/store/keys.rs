//! The methods of a store for work that has a key. `ops/claim_keyed.rs` explains how they are used.
//!
//! Whoever changes a kind's queues of keys must hold that kind's lock.

use std::collections::HashMap;

use async_trait::async_trait;

use super::columns::{ClaimedRow, Partition};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Time, WorkId};

/// The two partitions that hold the keyed work of one kind, rank and set of constraints.
#[derive(Clone, Debug)]
pub(crate) struct KeyedPartitions {
    /// The work whose keys are in the queue of keys. The queue is stored under this partition.
    pub(crate) listed: Partition,
    /// The `needs` of the partition in which work arrives.
    pub(crate) unlisted_needs: String,
}

/// Due work that has a key. It sorts oldest first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeyedWork {
    pub(crate) run_at: Time,
    pub(crate) id: WorkId,
    pub(crate) key: String,
}

/// What one key has spent of its rate.
pub(crate) struct KeyWindow<'a> {
    pub(crate) key: &'a str,
    /// An encoded `Window`.
    pub(crate) spent: String,
    /// From this time on, the window holds nothing back.
    pub(crate) ends_at: Time,
}

#[async_trait]
pub(crate) trait KeyTx: Send {
    /// Moves unlisted work that fell due from `from` to `now` into the listed partition: up to
    /// `limit` of the oldest, and as many of the newest. Skips locked work, and returns what it
    /// moved, in any order.
    async fn list_work(
        &mut self,
        partitions: &KeyedPartitions,
        from: Time,
        now: Time,
        limit: usize,
    ) -> Result<Vec<KeyedWork>>;

    /// Adds distinct `keys` to the back of the queue in their order, as ready at `now`. A key that
    /// is in the queue already keeps its place, and is ready at `now` at the latest.
    async fn enqueue_keys(&mut self, listed: &Partition, keys: &[&str], now: Time) -> Result<()>;

    /// Adds the key of the oldest listed work to the queue. Returns whether the key was missing.
    async fn enqueue_oldest_key(&mut self, listed: &Partition, now: Time) -> Result<bool>;

    /// The first `limit` keys of the queue, each with the time at which it is ready.
    async fn first_keys(&mut self, listed: &Partition, limit: usize)
    -> Result<Vec<(String, Time)>>;

    /// Locks the oldest due work of each key: up to `limit` in each of the two partitions. Skips
    /// work that another operation has locked, and returns the rest in any order.
    async fn due_work_of_keys(
        &mut self,
        partitions: &KeyedPartitions,
        keys: &[&str],
        limit: usize,
        now: Time,
    ) -> Result<Vec<KeyedWork>>;

    /// Marks work that [`Self::due_work_of_keys`] has locked as `Running` on `node`. The work also
    /// becomes unlisted, so that its key is listed again whichever process queues it next.
    async fn claim_keyed(
        &mut self,
        partitions: &KeyedPartitions,
        ids: &[WorkId],
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>>;

    /// Takes distinct `keys` out of the queue, and adds those that still have listed work to its
    /// back. Each is then ready at its given time, or when that work is due if that is later.
    /// Returns the earliest of those times.
    async fn requeue_keys(
        &mut self,
        listed: &Partition,
        keys: &[(&str, Time)],
    ) -> Result<Option<Time>>;

    /// The encoded `Window` of each of `keys` that has one.
    async fn key_windows(&mut self, kind: &str, keys: &[&str]) -> Result<HashMap<String, String>>;

    async fn save_key_windows(&mut self, kind: &str, windows: &[KeyWindow<'_>]) -> Result<()>;

    /// Deletes up to `limit` windows that have ended by `now`, and returns how many it deleted.
    async fn prune_key_windows(&mut self, now: Time, limit: usize) -> Result<usize>;

    /// Any listed partition that has a queue of keys but no work.
    async fn unused_key_queue(&mut self) -> Result<Option<Partition>>;

    /// Deletes up to `limit` keys from the queue, unless the partition has work.
    async fn prune_key_queue(&mut self, listed: &Partition, limit: usize) -> Result<()>;
}

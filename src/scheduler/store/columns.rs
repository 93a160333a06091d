//! What both stores read and write besides whole records, and how values go into columns.

use crate::scheduler::model::{Time, WorkId, WorkState};

/// The most records that one operation changes, if it can leave the rest to another run.
pub(crate) const MAX_BATCH: usize = 1000;

/// The columns of a `Record`, in the order in which both stores read them.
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
    #[cfg_attr(not(any(feature = "metrics", feature = "postgres-store")), expect(dead_code))]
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

//! What is stored of a work's past attempts, and of the processes that ran them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::ids::NodeId;
use super::text::to_json;
use super::time::Time;

/// How many ended attempts the history of one piece of work keeps.
pub(crate) const HISTORY_LEN: usize = 20;

/// How an attempt ended. It prints and serialises as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AttemptOutcome {
    /// It gave an output.
    Succeeded,
    /// It returned an error, panicked or timed out. The work may have been retried.
    Failed,
    /// Its process died or lost its lease.
    Lost,
    /// It was stopped by a shutdown or by the loss of a constraint, and does not count.
    Released,
    /// It asked to run again later, and does not count.
    Snoozed,
    /// The work was cancelled or replaced while the attempt ran.
    Cancelled,
    /// A later version of workhive stored an outcome that this version does not know.
    #[serde(other)]
    Unknown,
}

impl AttemptOutcome {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Lost => "lost",
            Self::Released => "released",
            Self::Snoozed => "snoozed",
            Self::Cancelled => "cancelled",
            Self::Unknown => "unknown",
        }
    }
}

impl fmt::Display for AttemptOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One attempt. The column `history` has a line of JSON for each, newest first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HistoryEntry {
    pub(crate) attempt: u32,
    pub(crate) node: Option<i64>,
    pub(crate) started_at: Time,
    /// `None` while the attempt runs, as is `outcome`. Such an entry is never stored.
    pub(crate) ended_at: Option<Time>,
    pub(crate) outcome: Option<AttemptOutcome>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) error: Option<String>,
}

impl HistoryEntry {
    /// The entry's line. JSON escapes any line break in the error.
    pub(crate) fn encode(&self) -> String {
        to_json(self)
    }

    /// The entries of a stored history, oldest first. Damaged lines are left out.
    pub(crate) fn decode_all(history: &str) -> Vec<Self> {
        history.lines().rev().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }
}

/// What has happened to a record since it was read from the store.
#[derive(Clone, Debug, Default)]
pub(crate) struct Events {
    /// An attempt has ended. Saving the record adds this entry to its history.
    pub(crate) attempt: Option<Box<HistoryEntry>>,
    /// The work has become `Failed`.
    pub(crate) failed: bool,
}

/// What a node says of itself. It outlives the node's lease, since histories refer to it.
#[derive(Clone, Debug)]
pub(crate) struct Process {
    pub(crate) node: NodeId,
    pub(crate) host: Option<String>,
    pub(crate) pid: i64,
    pub(crate) concurrency: i64,
    pub(crate) started_at: Time,
}

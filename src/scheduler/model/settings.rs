//! A scheduler's settings.

use std::time::Duration;

use super::limits::Rate;

/// What work survives once `schedule` has returned, on SQLite. PostgreSQL follows its server's
/// `synchronous_commit`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(not(feature = "sqlite-store"), allow(dead_code, unreachable_pub))]
pub enum Durability {
    /// Each commit waits for the disk.
    #[default]
    PowerCut,
    /// Commits do not wait for the disk. A power cut can lose the last of them, but not damage the
    /// file.
    ProcessKill,
}

/// What opening a store, and the scheduler on it, may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum OpenMode {
    ReadOnly,
    /// Work, but not the tables themselves.
    Existing,
    Migrating,
}

#[derive(Clone, Debug)]
#[cfg_attr(not(all(feature = "sqlite-store", feature = "postgres-store")), allow(dead_code))]
pub(crate) struct Settings {
    pub(crate) concurrency: usize,
    pub(crate) lease: Duration,
    pub(crate) poll_interval: Duration,
    pub(crate) stop_grace: Duration,
    pub(crate) retention: Duration,
    pub(crate) max_payload: usize,
    pub(crate) quota: Rate,
    #[cfg(feature = "device-constraints")]
    pub(crate) reachability: Option<crate::reachability::Reachability>,
    #[cfg(feature = "device-constraints")]
    pub(crate) storage_path: Option<std::path::PathBuf>,
    pub(crate) durability: Durability,
    pub(crate) schema: String,
    pub(crate) behind_pooler: bool,
    pub(crate) mode: OpenMode,
}

impl Settings {
    /// How often the lease is renewed.
    pub(crate) fn heartbeat_interval(&self) -> Duration {
        self.lease / 3
    }

    /// The longest wait between two tries at the store. A renewal that is later than this is taken
    /// as a sign of an outage.
    ///
    /// A lease survives two missed heartbeats. An outage long enough to expire one lease therefore
    /// delays every node's renewal, which is how the nodes detect it.
    pub(crate) fn max_retry_delay(&self) -> Duration {
        self.heartbeat_interval() / 2
    }
}

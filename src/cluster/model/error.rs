//! Why a cluster could not be built, started or shut down.

use std::fmt;

use crate::scheduler::{SchedulerError, SchedulerErrorKind};

pub(crate) type Result<T, E = ClusterError> = std::result::Result<T, E>;

/// The ways in which managing a cluster can fail. A call to an entity fails with a
/// [`workhive::Error`](crate::Error) instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ClusterErrorKind {
    /// A URL or another setting is not valid.
    Invalid,
    /// NATS cannot be reached, or has refused this process.
    Transport,
    /// The store could not be read or written. Trying again may help.
    Store,
    /// The store lacks the cluster's tables and may not be migrated, or has those of a newer
    /// version.
    Format,
    /// This process's settings differ from those of the cluster on its store.
    Mismatch,
    /// The kind of entity is registered already.
    AlreadyRegistered,
    /// The cluster has started, so nothing more can be registered.
    AlreadyStarted,
    /// The cluster has been shut down.
    Closed,
}

/// Managing a cluster failed. It never shows a password or a token.
#[derive(Clone)]
pub struct ClusterError {
    kind: ClusterErrorKind,
    message: String,
    source: Option<SchedulerError>,
}

impl ClusterError {
    pub(crate) fn new(kind: ClusterErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), source: None }
    }

    pub(crate) fn closed() -> Self {
        Self::new(ClusterErrorKind::Closed, "the cluster has been shut down")
    }

    /// What went wrong.
    pub fn kind(&self) -> ClusterErrorKind {
        self.kind
    }
}

impl From<SchedulerError> for ClusterError {
    fn from(error: SchedulerError) -> Self {
        let kind = match error.kind() {
            SchedulerErrorKind::Invalid => ClusterErrorKind::Invalid,
            SchedulerErrorKind::NewerFormat | SchedulerErrorKind::OlderFormat => {
                ClusterErrorKind::Format
            }
            _ => ClusterErrorKind::Store,
        };
        Self { kind, message: error.to_string(), source: Some(error) }
    }
}

impl fmt::Display for ClusterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl fmt::Debug for ClusterError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({:?})", self.kind, self.message)
    }
}

impl std::error::Error for ClusterError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.source.as_ref()?.source()
    }
}

//! Why the scheduler could not do what was asked.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::failure::WorkFailure;
use super::ids::WorkId;
use crate::error::BoxError;

pub(crate) type Result<T, E = SchedulerError> = std::result::Result<T, E>;

/// The ways in which a call to the scheduler can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SchedulerErrorKind {
    /// A location, request, name or value is not valid. The message says which, and why.
    Invalid,
    /// A payload, progress or checkpoint is over the size limit.
    TooLarge,
    /// Expedited work was refused, because the quota is used up.
    OutOfQuota,
    /// The kind or the merger's name is registered already.
    AlreadyRegistered,
    /// The scheduler has started, so nothing more can be registered.
    AlreadyStarted,
    /// The store has no such work, which may have been pruned; or there is no store, and the
    /// scheduler may not make one.
    NotFound,
    /// The work is in a state that does not allow this, or this attempt no longer holds it.
    Conflict,
    /// The awaited work failed. See [`SchedulerError::failure`].
    Failed,
    /// The awaited work was cancelled.
    Cancelled,
    /// The store was written by a newer version of workhive. It is left untouched.
    NewerFormat,
    /// The database could not be reached, read or written. Trying again may help.
    Store,
    /// The scheduler, or its hive, has been shut down.
    Closed,
    /// The awaited work, or work that it comes after, missed its
    /// [deadline](crate::scheduler::WorkRequest::expires_at).
    Expired,
    /// The store needs a migration, and the scheduler
    /// [may not run it](crate::scheduler::SchedulerBuilder::without_migrating).
    OlderFormat,
}

/// A call to the scheduler failed. It never shows a database password.
///
/// Its [`source`](std::error::Error::source) may be a database driver's error. The type of that can
/// change in any release.
#[derive(Clone)]
pub struct SchedulerError(Arc<Details>);

struct Details {
    kind: SchedulerErrorKind,
    message: String,
    source: Option<BoxError>,
    failure: Option<WorkFailure>,
}

/// `Details` is never mutated, so a panic cannot leave it inconsistent.
impl RefUnwindSafe for Details {}

/// The source of an error that another transaction's lock has caused.
#[derive(Debug)]
#[cfg_attr(not(feature = "postgres-store"), allow(dead_code))]
struct LockTimeout;

impl fmt::Display for LockTimeout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("lock timeout")
    }
}

impl std::error::Error for LockTimeout {}

impl SchedulerError {
    pub(crate) fn new(kind: SchedulerErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Details { kind, message: message.into(), source: None, failure: None }))
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(SchedulerErrorKind::Invalid, message)
    }

    pub(crate) fn conflict(message: String) -> Self {
        Self::new(SchedulerErrorKind::Conflict, message)
    }

    pub(crate) fn store(context: impl fmt::Display, source: impl Into<BoxError>) -> Self {
        let source = source.into();
        let message = format!("{context}: {source}");
        Self(Arc::new(Details {
            kind: SchedulerErrorKind::Store,
            message,
            source: Some(source),
            failure: None,
        }))
    }

    #[cfg(feature = "postgres-store")]
    pub(crate) fn lock_timeout(context: impl fmt::Display) -> Self {
        Self::store(context, LockTimeout)
    }

    pub(crate) fn is_lock_timeout(&self) -> bool {
        self.0.source.as_ref().is_some_and(|source| source.is::<LockTimeout>())
    }

    pub(crate) fn ended(
        kind: SchedulerErrorKind,
        message: String,
        failure: Option<WorkFailure>,
    ) -> Self {
        Self(Arc::new(Details { kind, message, source: None, failure }))
    }

    pub(crate) fn closed() -> Self {
        Self::new(SchedulerErrorKind::Closed, "the scheduler has been shut down")
    }

    pub(crate) fn read_only() -> Self {
        Self::invalid("the scheduler was opened read-only, so it cannot change the store")
    }

    pub(crate) fn not_found(id: WorkId) -> Self {
        let message = format!(
            "the store has no work {id}; it was pruned, or the transaction that scheduled it is \
             not committed"
        );
        Self::new(SchedulerErrorKind::NotFound, message)
    }

    pub(crate) fn newer_format(found: i64, known: usize) -> Self {
        let message = format!(
            "the store has format {found}, and this version of workhive knows only up to {known}; \
             upgrade workhive. The store was not changed"
        );
        Self::new(SchedulerErrorKind::NewerFormat, message)
    }

    /// What went wrong.
    pub fn kind(&self) -> SchedulerErrorKind {
        self.0.kind
    }

    /// What the awaited work failed with, or why it was cancelled if that was recorded.
    pub fn failure(&self) -> Option<&WorkFailure> {
        self.0.failure.as_ref()
    }
}

/// Converts the error of a database driver or a worker. A `From` impl would make that error's type
/// part of the public API.
pub(crate) trait IntoStoreError {
    fn into_error(self) -> SchedulerError;
}

pub(crate) trait ResultExt<T> {
    /// Converts the error into a [`SchedulerError`].
    fn store_err(self) -> Result<T>;
}

impl<T, E: IntoStoreError> ResultExt<T> for Result<T, E> {
    fn store_err(self) -> Result<T> {
        self.map_err(E::into_error)
    }
}

/// One of the scheduler's own workers did not answer.
impl IntoStoreError for crate::Error {
    fn into_error(self) -> SchedulerError {
        match self.kind() {
            crate::ErrorKind::Terminated => {
                let message = format!("the scheduler has stopped: {self}");
                SchedulerError::new(SchedulerErrorKind::Closed, message)
            }
            _ => SchedulerError::store("the store gave no answer", self),
        }
    }
}

impl fmt::Display for SchedulerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for SchedulerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({:?})", self.0.kind, self.0.message)
    }
}

impl std::error::Error for SchedulerError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

//! Why a job gave no result, and which worker it was meant for.

use std::any::Any;
use std::borrow::Cow;
use std::num::NonZeroU64;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::{fmt, io};

/// Any error, boxed: what a hook fails with.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Identifies a worker. No two workers of a process ever share one, and a later worker has a
/// greater one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkerId(NonZeroU64);

impl WorkerId {
    /// Used in place of a worker's id when the sender is a task.
    pub(crate) const NOBODY: Self = Self(NonZeroU64::MAX);

    pub(crate) fn next() -> Self {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        Self(NonZeroU64::MIN.saturating_add(ISSUED.fetch_add(1, Ordering::Relaxed)))
    }
}

impl fmt::Display for WorkerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// A worker's name and id, as error and log messages show them.
#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub(crate) id: WorkerId,
    pub(crate) name: Cow<'static, str>,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ({})", self.name, self.id)
    }
}

/// The ways in which a job can fail to give a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The mailbox had no room. The job was not accepted.
    Full,
    /// The worker has stopped or is stopping. The job never ran, though an earlier job of the same
    /// call may have; see [`Error::may_have_run`].
    Terminated,
    /// The job began and was cut off, so part of its effect may remain, or a promise was dropped.
    Aborted,
    /// The job panicked. See [`Error::panic_message`].
    Panicked,
    /// The deadline passed. A job that had begun runs on; any other never runs. See
    /// [`Error::may_have_run`].
    Timeout,
    /// The job was cancelled through its reply.
    Cancelled,
    /// The wait would have closed a cycle of workers that wait for each other.
    Deadlock,
    /// A call to an entity names a method that its owner lacks, or has a key, input or output that
    /// cannot be encoded or decoded.
    Invalid,
    /// A call to an entity has a key, input or output that is over the size limit.
    TooLarge,
}

/// A job gave no result. It is one pointer wide and cheap to clone.
///
/// ```
/// use workhive::{ErrorKind, Terminate, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let worker = Worker::builder().name("ledger").spawn(0_u64);
/// worker.terminate(Terminate::Drain).await;
///
/// let error = worker.execute(1, |sum, n| *sum += n).await.unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Terminated);
/// assert_eq!(error.worker_name(), Some("ledger"));
/// # }
/// ```
#[derive(Clone)]
pub struct Error(Arc<Details>);

struct Details {
    kind: ErrorKind,
    worker: Option<Label>,
    message: Cow<'static, str>,
    cause: Option<Cause>,
    may_have_run: bool,
    /// The user got this error from a reply or as a worker's exit, so an audit does not report it.
    read: AtomicBool,
}

enum Cause {
    Panic(Box<str>),
    Error(BoxError),
}

impl Error {
    pub(crate) fn new(
        kind: ErrorKind,
        worker: Option<Label>,
        message: impl Into<Cow<'static, str>>,
    ) -> Self {
        Self::with_cause(kind, worker, message.into(), None)
    }

    /// `culprit` is what panicked, such as "a job".
    pub(crate) fn panicked(worker: Option<Label>, culprit: &str, Panic(text): Panic) -> Self {
        let message = format!("{culprit} panicked: {text}").into();
        Self::with_cause(ErrorKind::Panicked, worker, message, Some(Cause::Panic(text)))
    }

    /// `culprit` is what returned `error` and so ended the worker, such as "the start hook".
    pub(crate) fn failed(worker: Label, culprit: &str, error: BoxError) -> Self {
        let message = format!("{culprit} failed: {}", with_sources(&*error)).into();
        Self::with_cause(ErrorKind::Terminated, Some(worker), message, Some(Cause::Error(error)))
    }

    fn with_cause(
        kind: ErrorKind,
        worker: Option<Label>,
        message: Cow<'static, str>,
        cause: Option<Cause>,
    ) -> Self {
        let may_have_run = !matches!(kind, ErrorKind::Full | ErrorKind::Terminated);
        let read = AtomicBool::new(false);
        Self(Arc::new(Details { kind, worker, message, cause, may_have_run, read }))
    }

    /// An error that is put together from parts which came from another process.
    #[cfg(feature = "cluster")]
    pub(crate) fn from_parts(
        kind: ErrorKind,
        message: String,
        panic: Option<String>,
        may_have_run: bool,
    ) -> Self {
        let (cause, read) = (panic.map(|text| Cause::Panic(text.into())), AtomicBool::new(false));
        Self(Arc::new(Details {
            kind,
            worker: None,
            message: message.into(),
            cause,
            may_have_run,
            read,
        }))
    }

    /// Gives a new error the failure that led to it, if any, as its source.
    pub(crate) fn caused_by(mut self, cause: Option<&Self>) -> Self {
        if let Some(details) = Arc::get_mut(&mut self.0) {
            details.cause = cause.map(|cause| Cause::Error(cause.clone().into()));
        }
        self
    }

    /// The same for an error and its clones, and different for any other error that exists.
    pub(crate) fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Records that the job never ran, on a new error whose kind leaves that open.
    pub(crate) fn never_ran_if(mut self, never_ran: bool) -> Self {
        if let Some(details) = Arc::get_mut(&mut self.0) {
            details.may_have_run &= !never_ran;
        }
        self
    }

    /// The same error, for a call of which an earlier job has run.
    pub(crate) fn after_a_run(self) -> Self {
        if self.0.may_have_run {
            return self;
        }
        let Details { kind, ref worker, ref message, ref cause, .. } = *self.0;
        Self(Arc::new(Details {
            kind,
            worker: worker.clone(),
            message: message.clone(),
            cause: cause.as_ref().map(|_| Cause::Error(self.clone().into())),
            may_have_run: true,
            read: AtomicBool::new(false),
        }))
    }

    /// A new error with the same kind, worker and text, which `never_ran_if` can change by itself.
    pub(crate) fn duplicate(&self) -> Self {
        Self::new(self.0.kind, self.0.worker.clone(), self.0.message.clone())
    }

    pub(crate) fn mark_read(&self) {
        self.0.read.store(true, Ordering::Relaxed);
    }

    /// Undoes `mark_read`, for an error that was read only to be passed on.
    pub(crate) fn mark_unread(&self) {
        self.0.read.store(false, Ordering::Relaxed);
    }

    #[cfg(feature = "testing")]
    pub(crate) fn was_read(&self) -> bool {
        self.0.read.load(Ordering::Relaxed)
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether any job of the call has begun, or yet may. If not, it is safe to send again.
    ///
    /// The kind does not tell. A `Timeout` can come before or after the job began, and a call that
    /// is [resumed](crate::Call::resume_on) or [deferred](crate::Call::deferred) can end as
    /// `Terminated` when its first job has run.
    pub fn may_have_run(&self) -> bool {
        self.0.may_have_run
    }

    /// The name of the worker concerned, or `None` for a reply that has no worker behind it.
    pub fn worker_name(&self) -> Option<&str> {
        self.0.worker.as_ref().map(|label| &*label.name)
    }

    /// The id of the worker concerned, or `None` for a reply that has no worker behind it.
    pub fn worker_id(&self) -> Option<WorkerId> {
        self.0.worker.as_ref().map(|label| label.id)
    }

    /// What the panic said, if the kind is [`ErrorKind::Panicked`].
    pub fn panic_message(&self) -> Option<&str> {
        match &self.0.cause {
            Some(Cause::Panic(text)) => Some(text),
            _ => None,
        }
    }

    /// The text without the worker's name.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }
}

/// The text of `error`, followed by each of its sources that the text does not quote already.
pub(crate) fn with_sources(error: &dyn std::error::Error) -> String {
    /// An error can name itself as its source.
    const MAX_SOURCES: usize = 32;

    let sources = std::iter::successors(error.source(), |error| error.source());
    sources.take(MAX_SOURCES).fold(error.to_string(), |text, source| {
        // An `Exit` quotes its error without the worker's name.
        let gist = source
            .downcast_ref()
            .map_or_else(|| source.to_string(), |own: &Error| own.message().to_owned());
        if text.contains(&gist) { text } else { format!("{text}: {source}") }
    })
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(label) = &self.0.worker {
            write!(f, "worker {label}: ")?;
        }
        f.write_str(self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({:?})", self.kind(), self.to_string())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match &self.0.cause {
            Some(Cause::Error(error)) => Some(&**error),
            _ => None,
        }
    }
}

/// So that [`flatten`](crate::Call::flatten) works on a job that returns an `io::Result`.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Timeout => io::ErrorKind::TimedOut,
            ErrorKind::Deadlock => io::ErrorKind::Deadlock,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

// The error's cause is only ever read, so a panic cannot leave it half changed.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

/// The message of a caught panic.
pub(crate) struct Panic(Box<str>);

impl Panic {
    #[cold]
    pub(crate) fn read(payload: Box<dyn Any + Send>) -> Self {
        let other = match payload.downcast::<String>() {
            Ok(text) => return Self(text.into_boxed_str()),
            Err(other) => other,
        };
        let text = other.downcast_ref().map_or("(not text)", |text: &&str| text).into();
        // The payload's destructor is the user's code too. If it panics, the new payload is leaked,
        // since its destructor might panic as well.
        let _ = catch_unwind(AssertUnwindSafe(|| drop(other))).map_err(std::mem::forget);
        Self(text)
    }
}

/// Runs the user's code and catches its panic. The caller must deal with anything that the panic
/// leaves half changed.
#[inline]
pub(crate) fn catch<T>(code: impl FnOnce() -> T) -> Result<T, Panic> {
    catch_unwind(AssertUnwindSafe(code)).map_err(Panic::read)
}

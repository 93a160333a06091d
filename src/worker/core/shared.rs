//! A worker's shared fields, and the errors that name it.

use std::any::{TypeId, type_name};
use std::borrow::Cow;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::Context;

use tokio::time::Instant;

use super::hive_inner::HiveInner;
use super::status::Status;
use crate::error::{Error, ErrorKind, Label, Panic, WorkerId, catch};
use crate::park::{self, ClockGuard, Deadline};
use crate::reply::DeadLetterGuard;
use crate::spin_lock::SpinLock;
use crate::worker::envelope::Envelope;
use crate::worker::exit::Exit;
use crate::worker::mailbox::{EvictReason, Mailbox, Phase, TrySendError};
use crate::worker::observe::{JobName, Metrics};

/// An `Arc<Core>` keeps this memory alive but not the worker; only a counted handle does that.
#[repr(C)]
pub(crate) struct Core {
    pub(in crate::worker) mailbox: Mailbox<Envelope<Core>>,
    pub(in crate::worker) status: SpinLock<Status<Core>>,
    pub(crate) id: WorkerId,
    pub(crate) hive: Arc<HiveInner<Core>>,
    pub(in crate::worker) config: CoreConfig,
    pub(in crate::worker) hive_key: usize,
    /// How often the worker's task has been polled. It wraps.
    pub(in crate::worker) polls: AtomicU32,
    /// The worker's thread has lately been spinning for jobs instead of sleeping.
    pub(in crate::worker) is_spinning: AtomicBool,
    /// The job that the worker is polling is a concurrent one.
    pub(in crate::worker) polls_concurrent: AtomicBool,
    /// Whether `StatusExt::concurrent_waits` has any entry. Only the worker uses this.
    pub(in crate::worker) has_concurrent_waits: AtomicBool,
    pub(in crate::worker) running_job: JobName,
}

// A sender's panic leaves nothing here half changed, and a sender cannot reach the worker's state.
impl RefUnwindSafe for Core {}

/// What is fixed about a worker before it joins a hive.
pub(crate) struct CoreConfig {
    pub(crate) name: Option<Cow<'static, str>>,
    pub(crate) state_type: StateType,
    /// Set for a worker on a thread of its own.
    pub(crate) thread: Option<ClockGuard>,
    /// A supervisor stops this worker, so the hive need not.
    pub(crate) supervised: bool,
    #[cfg(feature = "console")]
    pub(crate) supervisor: Option<WorkerId>,
    /// Other workers need this worker in order to stop, so it takes jobs until the end of a
    /// shutdown.
    pub(crate) stops_last: bool,
    /// The worker was spawned during a shutdown, and not by a job or hook. It is closed from the
    /// beginning and runs no factory or hook, so the shutdown need not wait for it. The hive sets
    /// this field.
    pub(crate) is_latecomer: bool,
    /// This worker is a supervisor: its hooks start and stop other workers.
    pub(crate) supervises: bool,
    /// Callers may run jobs on the worker's state while the worker is idle.
    pub(crate) in_place: bool,
    /// All its jobs run on one thread: its own, or that of `serve_main`.
    pub(crate) stays_on_a_thread: bool,
    pub(crate) carries_spans: bool,
    pub(crate) metrics: Metrics,
}

#[derive(Clone, Copy)]
pub(crate) struct StateType(fn() -> (TypeId, &'static str));

impl StateType {
    pub(crate) fn of<S: 'static>() -> Self {
        Self(|| (TypeId::of::<S>(), type_name::<S>()))
    }

    /// `Counter` for `app::Counter<u8>`, and `worker` for a type without a name of its own.
    pub(crate) fn short_name(self) -> &'static str {
        let path = self.0().1.split('<').next().unwrap_or_default();
        let named = path.split_once("::").is_some() && path.starts_with(char::is_alphabetic);
        path.rsplit("::").next().filter(|_| named).unwrap_or("worker")
    }
}

impl Core {
    #[inline]
    pub(in crate::worker) fn new(
        config: CoreConfig,
        capacity: usize,
        hive: Arc<HiveInner<Self>>,
        hive_key: usize,
    ) -> Self {
        Self {
            mailbox: Mailbox::new(capacity),
            status: SpinLock::new(Status::new()),
            id: WorkerId::next(),
            hive,
            config,
            hive_key,
            polls: AtomicU32::new(0),
            is_spinning: AtomicBool::new(false),
            polls_concurrent: AtomicBool::new(false),
            has_concurrent_waits: AtomicBool::new(false),
            running_job: JobName::default(),
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.config.name.as_deref().unwrap_or_else(|| self.config.state_type.short_name())
    }

    pub(crate) fn label(&self) -> Label {
        let CoreConfig { name, state_type, .. } = &self.config;
        Label { id: self.id, name: name.clone().unwrap_or_else(|| state_type.short_name().into()) }
    }

    pub(crate) fn state_type_id(&self) -> TypeId {
        self.config.state_type.0().0
    }

    /// The time on the caller's runtime or, if it has none, on this worker's.
    pub(crate) fn now(&self) -> Instant {
        park::now(Some(&self.hive.runtime))
    }

    pub(in crate::worker) fn has_passed(
        &self,
        deadline: &mut Option<Deadline>,
        cx: &mut Context<'_>,
    ) -> bool {
        let runtime = Some(&self.hive.runtime);
        deadline.as_mut().is_some_and(|deadline| deadline.poll(runtime, cx).is_ready())
    }

    /// Counts and reports a panic of `culprit`.
    #[cold]
    pub(in crate::worker) fn panicked(&self, culprit: &str, panic: Panic) -> Error {
        let error = Error::panicked(Some(self.label()), culprit, panic);
        let mut status = self.status.lock();
        status.panics = status.panics.saturating_add(1);
        drop(status);
        self.config.metrics.panicked();
        self.hive.events.report_panic(&error);
        error
    }

    /// Fails a queued job that will never run.
    pub(in crate::worker) fn reject_job(&self, job: Envelope<Self>, reason: EvictReason) {
        self.config.metrics.job_dequeued();
        match reason {
            EvictReason::Terminated => self.drop_job(job, Some(self.closed())),
            EvictReason::Withdrawn(error) => self.drop_job(job, error),
        }
    }

    /// Drops a job, and fails it with `error` if it has given no result.
    pub(in crate::worker) fn drop_job(&self, mut job: Envelope<Self>, error: Option<Error>) {
        // A panic in an input's destructor has been printed already, and must not keep the other
        // jobs from being failed.
        let _ = catch(move || {
            if let Some(error) = error {
                job.fail(error, self);
            }
        });
    }

    pub(crate) fn error(&self, kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Error {
        Error::new(kind, Some(self.label()), message)
    }

    /// The error for a job that the worker refuses because it takes no more.
    pub(crate) fn closed(&self) -> Error {
        self.refusal(TrySendError::Closed)
    }

    #[cold]
    pub(in crate::worker) fn refusal(&self, cause: TrySendError) -> Error {
        match cause {
            TrySendError::Full => {
                let capacity = self.mailbox.capacity();
                let advice = "await the call to wait for room, or raise the capacity";
                self.error(
                    ErrorKind::Full,
                    format!("all {capacity} places in its mailbox are taken; {advice}"),
                )
            }
            TrySendError::Closed => {
                let exit = self.status.lock().exit.clone();
                let why = match (&exit, self.mailbox.phase()) {
                    _ if self.config.is_latecomer => "its hive is shutting down".to_owned(),
                    (Some(exit), _) => exit.to_string(),
                    (None, Phase::WorkersOnly) => "its hive is shutting down".to_owned(),
                    (None, _) => "it is draining".to_owned(),
                };
                self.error(ErrorKind::Terminated, format!("the job did not run, because {why}"))
                    .caused_by(exit.as_ref().and_then(Exit::error))
            }
        }
    }

    #[cold]
    pub(in crate::worker) fn timeout(&self) -> Error {
        self.error(ErrorKind::Timeout, "the call's deadline passed")
    }

    #[cold]
    pub(in crate::worker) fn cancelled(&self) -> Error {
        self.error(ErrorKind::Cancelled, "the job was cancelled")
    }

    /// Wraps `error` so that it becomes a dead letter unless someone reads it.
    #[cold]
    pub(crate) fn failure(&self, error: Error) -> DeadLetterGuard {
        self.hive.failure(error)
    }
}

//! What a worker's handles and its loop share. It does not know the type of the state.

use std::any::{TypeId, type_name};
use std::borrow::Cow;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::Context;

use tokio::time::Instant;

use super::exit::{Exit, Terminate};
use super::hive::Members;
use super::meter::Meter;
use super::status::Status;
use crate::brief_lock::BriefLock;
use crate::error::{BoxError, Error, ErrorKind, Label, Panic, WorkerId, catch};
use crate::mailbox::{self, Fate, Mailbox, Phase, Refusal, Signal};
use crate::park::{self, ClockGuard, Deadline};
use crate::reply::Failure;

pub(crate) type Envelope = mailbox::Envelope<Core>;

/// An `Arc<Core>` keeps this memory alive but not the worker; only a counted handle does that.
#[repr(C)]
pub(crate) struct Core {
    pub(crate) mailbox: Mailbox<Envelope>,
    /// Beside the mailbox's last fields, since the worker writes it for every job too.
    jobs_done: AtomicU64,
    pub(crate) id: WorkerId,
    pub(super) name: Option<Cow<'static, str>>,
    pub(crate) state_type: StateType,
    pub(crate) hive: Arc<Members>,
    pub(super) hive_key: usize,
    /// Set for a worker on a thread of its own.
    pub(super) thread: Option<ClockGuard>,
    /// Its thread has been waiting for jobs awake.
    pub(super) alert: AtomicBool,
    /// A supervisor stops it, so the hive need not.
    pub(super) supervised: bool,
    /// Others need it in order to stop, so it serves them to the end of a shutdown.
    pub(super) stops_last: bool,
    /// Its hooks start and stop other workers.
    pub(super) supervises: bool,
    /// It lends its state to callers while it is idle.
    pub(super) in_place: bool,
    pub(super) status: BriefLock<Status>,
    pub(super) meter: Meter,
}

// A sender's panic leaves nothing here half changed, and the state is out of its reach.
impl RefUnwindSafe for Core {}

/// What is fixed about a worker before it joins a hive.
pub(super) struct Profile {
    pub(super) name: Option<Cow<'static, str>>,
    pub(super) capacity: usize,
    pub(super) state_type: StateType,
    pub(super) thread: Option<ClockGuard>,
    pub(super) supervised: bool,
    pub(super) stops_last: bool,
    pub(super) supervises: bool,
    pub(super) in_place: bool,
    pub(super) meter: Meter,
}

#[derive(Clone, Copy)]
pub(crate) struct StateType(fn() -> (TypeId, &'static str));

impl StateType {
    pub(super) fn of<S: 'static>() -> Self {
        Self(|| (TypeId::of::<S>(), type_name::<S>()))
    }

    pub(crate) fn id(self) -> TypeId {
        self.0().0
    }

    /// `Counter` for `app::Counter<u8>`, and `worker` for a type without a name of its own.
    pub(super) fn short_name(self) -> &'static str {
        let path = self.0().1.split('<').next().unwrap_or_default();
        let named = path.split_once("::").is_some() && path.starts_with(char::is_alphabetic);
        path.rsplit("::").next().filter(|_| named).unwrap_or("worker")
    }
}

impl Core {
    pub(super) fn new(profile: Profile, hive: Arc<Members>, hive_key: usize) -> Self {
        Self {
            mailbox: Mailbox::new(profile.capacity),
            jobs_done: AtomicU64::new(0),
            id: WorkerId::next(),
            name: profile.name,
            state_type: profile.state_type,
            hive,
            hive_key,
            thread: profile.thread,
            alert: AtomicBool::new(false),
            supervised: profile.supervised,
            stops_last: profile.stops_last,
            supervises: profile.supervises,
            in_place: profile.in_place,
            status: BriefLock::default(),
            meter: profile.meter,
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_else(|| self.state_type.short_name())
    }

    pub(crate) fn label(&self) -> Label {
        let name = self.name.clone().unwrap_or_else(|| self.state_type.short_name().into());
        Label { id: self.id, name }
    }

    /// The time on the caller's runtime or, if it has none, on this worker's.
    pub(crate) fn now(&self) -> Instant {
        park::now(Some(&self.hive.runtime))
    }

    pub(super) fn has_passed(&self, deadline: &mut Option<Deadline>, cx: &mut Context<'_>) -> bool {
        deadline
            .as_mut()
            .is_some_and(|deadline| deadline.poll(Some(&self.hive.runtime), cx).is_ready())
    }

    #[inline]
    pub(super) fn jobs_done(&self) -> u64 {
        self.jobs_done.load(Ordering::Relaxed)
    }

    /// For the worker, just before it hands on a job's output: whoever gets that must not find the
    /// job still running.
    #[inline]
    pub(crate) fn end_job(&self) {
        self.jobs_done.store(self.jobs_done() + 1, Ordering::Relaxed);
        self.mailbox.end_run();
    }

    pub(crate) fn terminate(&self, how: Terminate) {
        match how {
            Terminate::Drain => self.mailbox.close(Phase::Draining),
            Terminate::Now => self.halt(Exit::Terminated),
        }
    }

    /// As [`Terminate::Now`], and the stop hook gets no further than its first await.
    pub(crate) fn kill(&self, exit: Exit) {
        self.halt(exit);
        self.mailbox.raise(Signal::KILL);
    }

    /// Ends the state after the running job, as a failure if there is an `error`.
    pub(crate) fn quit(&self, error: Option<BoxError>) {
        if let Some(error) = error {
            let error = Error::failed(self.label(), "it", error);
            // A copy, so that an error which comes second is not dropped under the lock.
            self.status.lock().links().quit_with.get_or_insert_with(|| error.clone());
        }
        self.mailbox.raise(Signal::QUIT);
    }

    fn halt(&self, exit: Exit) {
        self.status.lock().exit.get_or_insert(exit);
        self.mailbox.halt();
        if self.thread.is_some() {
            // The thread may be blocked in a job for long, and their senders need not wait for it.
            self.mailbox.evict(|job, fate| self.turn_away(job, fate));
        }
    }

    /// Counts and reports a panic of `culprit`.
    #[cold]
    pub(super) fn panicked(&self, culprit: &str, panic: Panic) -> Error {
        let error = Error::panicked(Some(self.label()), culprit, panic);
        let mut status = self.status.lock();
        status.panics = status.panics.saturating_add(1);
        drop(status);
        self.meter.panicked();
        self.hive.report_panic(&error);
        error
    }

    /// Fails a job that will never run.
    pub(super) fn turn_away(&self, job: Envelope, fate: Fate) {
        self.meter.job_dequeued();
        match fate {
            Fate::Terminated => self.dispose(job, Some(self.refusal(Refusal::Closed))),
            Fate::Withdrawn(reason) => self.dispose(job, reason),
        }
    }

    /// Drops a job, and fails it with `error` if it has given no result.
    pub(super) fn dispose(&self, mut job: Envelope, error: Option<Error>) {
        // A panic in an input's destructor has been printed, and must not strand the other jobs.
        let _ = catch(move || {
            if let Some(error) = error {
                job.task().fail(error, self);
            }
        });
    }

    pub(crate) fn error(&self, kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Error {
        Error::new(kind, Some(self.label()), message)
    }

    #[cold]
    pub(crate) fn refusal(&self, refusal: Refusal) -> Error {
        match refusal {
            Refusal::Full => {
                let capacity = self.mailbox.capacity();
                let advice = "await the call to wait for room, or raise the capacity";
                self.error(
                    ErrorKind::Full,
                    format!("all {capacity} places in its mailbox are taken; {advice}"),
                )
            }
            Refusal::Closed => {
                let exit = self.status.lock().exit.clone();
                let why = match (exit, self.mailbox.phase()) {
                    (Some(exit), _) => exit.to_string(),
                    (None, Phase::Inward) => "its hive is shutting down".to_owned(),
                    (None, _) => "it is draining".to_owned(),
                };
                self.error(ErrorKind::Terminated, format!("the job did not run, because {why}"))
            }
        }
    }

    #[cold]
    pub(super) fn timeout(&self) -> Error {
        self.error(ErrorKind::Timeout, "the call's deadline passed")
    }

    #[cold]
    pub(super) fn cancelled(&self) -> Error {
        self.error(ErrorKind::Cancelled, "the job was cancelled")
    }

    /// Wraps `error` so that it becomes a dead letter unless someone reads it.
    #[cold]
    pub(crate) fn failure(&self, error: Error) -> Failure {
        self.hive.failure(error)
    }
}

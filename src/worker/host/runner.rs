//! Runs jobs, one at a time, and sees to it that each one's sender hears of it whatever happens.

use std::any::Any;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::driven::Driven;
use super::stopwatch::Stopwatch;
use crate::error::{Error, ErrorKind, Panic, catch};
use crate::mailbox::{BoxFuture, Fate, Inbox, Interruption, Next, Phase, Signal, Step};
use crate::worker::builder::OnPanic;
use crate::worker::core::{Core, Envelope};
use crate::worker::exit::Exit;
use crate::worker::hive::Event;
use crate::worker::meter::Lap;

/// Jobs between two yields to the runtime: tokio's own budget for a task.
const JOBS_PER_TURN: u8 = 128;

/// Dropping it ends the worker, so the state must be dropped first.
pub(crate) struct Runner {
    pub(super) core: Arc<Core>,
    pub(super) inbox: Inbox<Envelope>,
    /// The job that has begun and needs more than one call to finish. It is kept here so that it is
    /// failed, not just dropped, if the runtime drops the worker's task.
    job: Option<Envelope>,
    pub(super) on_panic: OnPanic,
    stopwatch: Option<Stopwatch>,
    lap: Lap,
    budget: u8,
    closed: bool,
}

/// Why the run of sync jobs has ended.
pub(super) enum Pause {
    Step(Step),
    Panicked(Panic),
    End(Exit),
}

impl Runner {
    pub(crate) fn new(core: Arc<Core>, on_panic: OnPanic, warn_after: Option<Duration>) -> Self {
        let stopwatch = warn_after.map(|limit| Stopwatch::new(&core, limit));
        let inbox = Inbox::new(core.thread.is_some());
        Self {
            core,
            inbox,
            job: None,
            on_panic,
            stopwatch,
            lap: Lap::default(),
            budget: JOBS_PER_TURN,
            closed: false,
        }
    }

    /// The hot loop.
    pub(super) fn poll_jobs(&mut self, state: &mut dyn Any, cx: &mut Context<'_>) -> Poll<Pause> {
        let core = &*self.core;
        loop {
            if self.budget == 0 {
                self.budget = JOBS_PER_TURN;
                // Its first poll has the runtime wake this task after timers and I/O have had a turn.
                let _ = pin!(tokio::task::yield_now()).poll(cx);
                return Poll::Pending;
            }
            self.budget -= 1;
            let mut job = match self.inbox.next(&core.mailbox) {
                Next::Job(job) => job,
                Next::Parked => {
                    self.budget = JOBS_PER_TURN;
                    return Poll::Pending;
                }
                Next::Withdrawn(job, reason) => {
                    core.mailbox.end_run();
                    core.turn_away(job, Fate::Withdrawn(reason));
                    continue;
                }
                Next::Drained => return Poll::Ready(Pause::End(Exit::Drained)),
                Next::Signalled => return Poll::Ready(Pause::End(self.signalled())),
            };
            self.lap = core.meter.job_began();
            if let Some(stopwatch) = &self.stopwatch {
                stopwatch.start();
            }
            let pause = match catch(|| job.task().run(state, core)) {
                Ok(Step::Done) => {
                    self.stop_clocks();
                    continue;
                }
                Ok(step) => Pause::Step(step),
                Err(panic) => Pause::Panicked(panic),
            };
            self.job = Some(job);
            return Poll::Ready(pause);
        }
    }

    #[inline]
    fn stop_clocks(&self) {
        self.core.meter.job_ended(self.lap);
        if let Some(stopwatch) = &self.stopwatch {
            stopwatch.stop();
        }
    }

    /// The end that a signal asks for.
    pub(super) fn signalled(&self) -> Exit {
        let signals = self.core.mailbox.signals();
        if signals.has(Signal::HALT) {
            match self.core.status.lock().exit {
                Some(Exit::RuntimeShutDown) => Exit::RuntimeShutDown,
                _ => Exit::Terminated,
            }
        } else if signals.has(Signal::QUIT) {
            let error = self.core.status.lock().links().quit_with.clone();
            error.map_or(Exit::Quit, Exit::Failed)
        } else {
            Exit::Restarting
        }
    }

    /// Starts the async job that `poll_jobs` paused for.
    pub(super) fn start_job<'a>(&'a mut self, state: &'a mut dyn Any) -> Driven<'a, Step> {
        let (core, job) =
            (&*self.core, self.job.as_mut().expect("an async job is kept until it ends"));
        Driven::new(core, move || job.task().start(state, core))
    }

    /// Starts something that is not a job, such as a hook.
    pub(super) fn start_aside<'a, T>(
        &'a mut self,
        start: impl FnOnce() -> BoxFuture<'a, T>,
    ) -> Driven<'a, T> {
        self.inbox.begin_aside(&self.core.mailbox);
        Driven::new(&self.core, start)
    }

    /// Lets go of the job, and fails it with `error` if it has given no result.
    pub(super) fn end_job(&mut self, error: Option<Error>) {
        self.core.mailbox.end_run();
        if let Some(job) = self.job.take() {
            self.stop_clocks();
            self.core.dispose(job, error);
        }
    }

    pub(super) fn interrupted(&self, interruption: Interruption) -> Error {
        match interruption {
            Interruption::Cancelled => self.core.cancelled(),
            Interruption::Cut => self.aborted(&self.signalled()),
        }
    }

    fn aborted(&self, why: &Exit) -> Error {
        let why = self.core.status.lock().exit.clone().unwrap_or_else(|| why.clone());
        self.core.error(ErrorKind::Aborted, format!("the job was cut off, because {why}"))
    }

    /// Counts and reports a panic of `culprit`.
    pub(super) fn panicked(&self, culprit: &str, panic: Panic) -> Error {
        let error = Error::panicked(Some(self.core.label()), culprit, panic);
        let mut status = self.core.status.lock();
        status.panics = status.panics.saturating_add(1);
        drop(status);
        self.core.meter.panicked();
        tracing::error!(
            worker = self.core.name(),
            error = error.to_string(),
            "a worker caught a panic"
        );
        self.core.hive.emit(|| Event::Panicked(error.clone()));
        error
    }

    /// Decides that the worker ends, unless that is decided, and fails the jobs that are left.
    pub(super) fn close(&mut self, exit: &Exit) {
        if std::mem::replace(&mut self.closed, true) {
            return;
        }
        let core = &*self.core;
        core.status.lock().exit.get_or_insert_with(|| exit.clone());
        core.mailbox.close(Phase::Halted);
        self.inbox.evict(&core.mailbox, |job, fate| core.turn_away(job, fate));
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        // A loop that ran to its end has closed already; any other was dropped by its runtime.
        self.close(&Exit::RuntimeShutDown);
        if self.job.is_some() {
            self.end_job(Some(self.aborted(&Exit::RuntimeShutDown)));
        }
        self.core.hive.bury(&self.core);
    }
}

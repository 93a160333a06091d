//! The part of a worker's task that does not depend on the state's type. It owns the mailbox's
//! receiver, and makes sure that every job that gives no result is failed.

use std::sync::Arc;
use std::time::Duration;

use futures_core::future::BoxFuture;

use super::abortable::Abortable;
use super::concurrent::{Concurrent, evict_waiting};
use super::job_set::JobSet;
use super::timers::JobTimers;
use crate::error::{Error, ErrorKind, Panic, catch};
use crate::worker::access::LentState;
use crate::worker::core::Core;
use crate::worker::envelope::Envelope;
use crate::worker::exit::{Exit, OnPanic};
use crate::worker::mailbox::{Interruption, Receiver, Signal};

/// Dropping the runner ends the worker, so the state must be dropped first.
pub(crate) struct Runner {
    pub(super) core: Arc<Core>,
    /// An async job stays in the receiver until it ends, so that it is failed, not just dropped, if
    /// the runtime drops the worker's task.
    pub(super) receiver: Receiver<Envelope<Core>>,
    pub(super) timers: Option<Box<JobTimers>>,
    /// Made for the first concurrent job.
    pub(super) concurrent: Option<Box<JobSet>>,
    pub(super) on_panic: OnPanic,
    /// How many jobs the worker has run since it last yielded or slept.
    pub(super) budget_used: u16,
    closed: bool,
}

impl Runner {
    #[inline]
    pub(crate) fn new(core: Arc<Core>, on_panic: OnPanic, warn_after: Option<Duration>) -> Self {
        let timers = JobTimers::new(&core, warn_after);
        let receiver = Receiver::new(core.config.thread.is_some());
        Self { core, receiver, timers, concurrent: None, on_panic, budget_used: 0, closed: false }
    }

    #[cfg(feature = "cluster")]
    #[inline]
    pub(super) fn behind(mut self, gate: Option<&Arc<dyn crate::worker::core::JobGate>>) -> Self {
        if let Some(gate) = gate {
            self.core.status.lock().ext().job_gate = Some(gate.clone());
            self.timers.get_or_insert_default().gate = Some(gate.clone());
        }
        self
    }

    /// The exit that the raised signals call for.
    pub(super) fn signalled(&self) -> Exit {
        let signals = self.core.mailbox.signals();
        if signals.has(Signal::STOP) {
            match self.core.status.lock().exit {
                Some(Exit::RuntimeShutDown) => Exit::RuntimeShutDown,
                _ => Exit::Terminated,
            }
        } else if signals.has(Signal::QUIT) {
            let error = self.core.status.lock().ext().quit_with.clone();
            error.map_or(Exit::Quit, Exit::Failed)
        } else {
            Exit::Restarting
        }
    }

    /// Starts something that is not a job, such as a hook.
    pub(super) fn start_non_job<'a, T, F: FnOnce() -> BoxFuture<'a, T>>(
        &'a mut self,
        start: F,
    ) -> Abortable<'a, T, F> {
        self.receiver.begin_non_job(&self.core.mailbox);
        Abortable::new(&self.core, None, true, start)
    }

    /// Releases the current job, if any, and fails it with `error` unless it gave its result.
    pub(super) fn fail_job(&mut self, error: Error) {
        self.core.running_job.clear();
        self.core.mailbox.end_run();
        if let Some(job) = self.receiver.release() {
            self.timers.as_ref().inspect(|timers| timers.stop(&self.core));
            self.core.drop_job(job, Some(error));
        }
    }

    /// Reports the panic in the job's span.
    #[cold]
    pub(super) fn job_panicked(&mut self, panic: Panic) -> Error {
        let _entered = self.receiver.held().and_then(|job| job.parts().1.enter());
        self.core.panicked("a job", panic)
    }

    pub(super) fn interrupted(&self, interruption: Interruption) -> Error {
        match interruption {
            Interruption::Cancelled => self.core.cancelled(),
            Interruption::Aborted => self.aborted(&self.signalled()),
        }
    }

    /// Aborts the concurrent jobs that are under way, for a state that ends.
    pub(super) fn abort_concurrent(&mut self, state: &mut LentState, why: &Exit) {
        if let Some(mut jobs) = self.concurrent.take() {
            Concurrent { core: &self.core, jobs: &mut jobs, state, timers: None }
                .abort_all(|| self.aborted(why));
            self.concurrent = Some(jobs);
        }
    }

    fn aborted(&self, why: &Exit) -> Error {
        let why = self.core.status.lock().exit.clone().unwrap_or_else(|| why.clone());
        self.core
            .error(ErrorKind::Aborted, format!("the job was cut off, because {why}"))
            .caused_by(why.error())
    }

    /// Closes the mailbox for good and evicts the queued jobs. `exit` becomes the worker's exit
    /// unless it has one already. A second call does nothing.
    pub(super) fn close(&mut self, exit: &Exit) {
        if std::mem::replace(&mut self.closed, true) {
            return;
        }
        let core = &*self.core;
        core.status.lock().exit.get_or_insert_with(|| exit.clone());
        if core.mailbox.close_final() {
            if let Some(jobs) = &mut self.concurrent {
                evict_waiting(core, jobs);
            }
            self.receiver.evict(&core.mailbox, |job, reason| core.reject_job(job, reason));
        }
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        // A loop that ran to its end has closed already. Otherwise the runtime has dropped the
        // task.
        self.close(&Exit::RuntimeShutDown);
        if self.receiver.held().is_some() {
            self.fail_job(self.aborted(&Exit::RuntimeShutDown));
        }
        self.abort_concurrent(&mut LentState::default(), &Exit::RuntimeShutDown);
        // An `in_place` caller may hold the state. Reclaim it before and after deregistering; a
        // caller that returns it later drops it.
        let core = &self.core;
        let reclaim = || core.config.in_place.then(|| catch(|| drop(core.mailbox.reclaim_state())));
        reclaim();
        core.hive.deregister(core);
        reclaim();
    }
}

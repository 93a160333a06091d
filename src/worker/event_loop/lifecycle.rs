//! The start and the end of each state of a worker: factories, hooks, panics and restarts.

use std::future::poll_fn;
use std::task::Poll;

use super::abortable::Aborted;
use super::runner::Runner;
use super::spec::{HookFuture, Hooks, SpawnSpec};
use crate::error::{Error, catch};
use crate::worker::core::{Stage, Until};
use crate::worker::exit::{Exit, OnPanic};
use crate::worker::mailbox::Signal;
use crate::worker::observe::Event;

/// The fields drop in this order, so the state is gone before the runner announces the end.
pub(crate) struct WorkerTask<S> {
    pub(super) state: Option<S>,
    /// `None` for a worker that has one state, given at its spawn, and no hooks.
    pub(super) spec: Option<Box<SpawnSpec<S>>>,
    pub(super) runner: Runner,
}

impl<S: 'static> WorkerTask<S> {
    #[inline]
    pub(crate) fn new(state: Option<S>, spec: Option<Box<SpawnSpec<S>>>, runner: Runner) -> Self {
        #[cfg(feature = "cluster")]
        let runner = runner.behind(spec.as_ref().and_then(|spec| spec.job_gate.as_ref()));
        Self { state, spec, runner }
    }

    /// Ends the current state with the exit `ended`, if given, and starts the next state. Gives
    /// whether a state is ready for jobs; if not, the worker has closed.
    pub(super) async fn next_state(&mut self, mut ended: Option<Exit>) -> bool {
        if let Some(exit) = &ended {
            self.end_state(exit, true).await;
        }
        while self.wait_for_start(ended.as_ref()).await {
            if let Some(exit) = &ended {
                self.announce_restart(exit);
            }
            let Err(exit) = self.start().await else { return true };
            self.end_state(&exit, false).await;
            ended = Some(exit);
        }
        let exit = ended.filter(|exit| !matches!(exit, Exit::Restarting));
        self.runner.close(&exit.unwrap_or(Exit::Drained));
        false
    }

    async fn end_state(&mut self, exit: &Exit, had_started: bool) {
        if !self.may_outlive(exit, had_started) {
            self.runner.close(exit);
        }
        self.runner.core.announce(|status| status.stage = Stage::Stopping);
        self.runner.core.run_exit_callbacks(Until::StateEnds);
        // A supervisor whose start hook was aborted may already have running children to stop.
        if had_started || self.runner.core.config.supervises {
            self.stop(exit).await;
        }
        self.drop_state();
    }

    /// Applies the panic hook and policy to a job's panic. `Ok` means that the state takes more
    /// jobs.
    pub(super) async fn recover(&mut self, error: Error) -> Result<(), Exit> {
        let exit = Exit::Panicked(error.clone());
        let resumes = self.runner.on_panic == OnPanic::Resume;
        if !resumes && !self.may_outlive(&exit, true) {
            // Close before the reply fails, so that the caller finds the worker closed.
            self.runner.close(&exit);
        }
        self.runner.fail_job(error.clone());
        let hooked = self.hook("the panic hook", |hooks, state| (hooks.panic)(state, &error)).await;
        if resumes { hooked } else { Err(exit) }
    }

    /// Whether the worker may get a new state after its current state has ended with `exit`.
    fn may_outlive(&self, exit: &Exit, had_started: bool) -> bool {
        match self.spec.as_ref().and_then(|spec| spec.gate.as_ref()) {
            Some(gate) => gate.restarts_after(exit),
            // Without a supervisor's limits, only a job's panic leads to a restart. That uses up
            // the job, so it cannot loop forever.
            None => {
                matches!(exit, Exit::Panicked(_))
                    && had_started
                    && self.runner.on_panic == OnPanic::Restart
            }
        }
    }

    /// Waits until the worker may build a state. Gives `false` if it never may.
    async fn wait_for_start(&mut self, ended: Option<&Exit>) -> bool {
        let core = &self.runner.core;
        if core.config.is_latecomer {
            return false;
        }
        if ended.is_some() {
            if core.mailbox.is_exhausted() {
                return false;
            }
            core.mailbox.lower(Signal::QUIT);
            core.announce(|status| {
                status.stage = Stage::Down;
                status.ext().quit_with = None;
            });
        }
        let Some(gate) = self.spec.as_mut().and_then(|spec| spec.gate.as_mut()) else {
            return true;
        };
        self.runner.receiver.begin_non_job(&core.mailbox);
        let mut allowed = gate.wait_for_start(core, ended);
        let exhausted = || core.mailbox.is_exhausted();
        let granted =
            poll_fn(|cx| if exhausted() { Poll::Ready(false) } else { allowed.as_mut().poll(cx) })
                .await;
        granted && !core.mailbox.signals().has(Signal::STOP)
    }

    async fn start(&mut self) -> Result<(), Exit> {
        if let (None, Some(spec)) = (&self.state, &mut self.spec) {
            self.runner.receiver.begin_non_job(&self.runner.core.mailbox);
            let built = catch(|| spec.factory.build());
            self.state = built
                .map_err(|panic| Exit::Panicked(self.runner.core.panicked("its factory", panic)))?;
        }
        self.hook("the start hook", |hooks, state| (hooks.start)(state)).await?;
        self.announce_start();
        if let Some(gate) = self.spec.as_mut().and_then(|spec| spec.gate.as_mut()) {
            gate.started();
        }
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit) {
        self.runner.core.mailbox.lower(Signal::ABORT_JOB);
        if let Err(failure) =
            self.hook("the stop hook", |hooks, state| (hooks.stop)(state, exit)).await
        {
            if failure.error().is_none() {
                let worker = self.runner.core.name();
                tracing::warn!(worker, "a stop hook was cut off before it had finished");
            }
            self.record_late_failure(failure);
        }
    }

    pub(super) fn drop_state(&mut self) {
        self.runner.receiver.begin_non_job(&self.runner.core.mailbox);
        if let Err(panic) = catch(|| self.state = None) {
            self.record_late_failure(Exit::Panicked(
                self.runner.core.panicked("the state's destructor", panic),
            ));
        }
        self.runner.core.mailbox.end_run();
    }

    /// Makes a failure of the stop hook or the destructor the worker's exit, unless the exit is a
    /// failure already.
    fn record_late_failure(&self, failure: Exit) {
        self.runner.core.hive.note_failure(failure.error());
        if let Some(exit) = &mut self.runner.core.status.lock().exit
            && exit.error().is_none()
        {
            *exit = failure;
        }
    }

    /// Runs a hook, if the worker has hooks. If the hook does not succeed, gives the exit that ends
    /// the state.
    async fn hook<'a>(
        &'a mut self,
        name: &str,
        start: impl FnOnce(&Hooks<S>, &'a mut S) -> HookFuture<'a>,
    ) -> Result<(), Exit> {
        let hooks = self.spec.as_ref().and_then(|spec| spec.hooks.as_ref());
        let (Some(hooks), Some(state)) = (hooks, &mut self.state) else { return Ok(()) };
        let runner = &mut self.runner;
        let ended = runner.start_non_job(|| start(hooks, state)).await;
        runner.core.mailbox.end_run();
        match ended {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => {
                let error = Error::failed(runner.core.label(), name, error);
                tracing::error!(
                    worker = runner.core.name(),
                    error = error.to_string(),
                    "a hook failed"
                );
                Err(Exit::Failed(error))
            }
            Err(Aborted::Panicked(panic)) => Err(Exit::Panicked(runner.core.panicked(name, panic))),
            Err(Aborted::Interrupted(_)) => Err(runner.signalled()),
        }
    }

    pub(super) fn announce_start(&self) {
        let core = &self.runner.core;
        core.mailbox.end_run();
        core.announce(|status| (status.stage, status.has_started) = (Stage::Serving, true));
        core.hive.events.emit(|| Event::Started { worker: core.info() });
    }

    fn announce_restart(&self, after: &Exit) {
        let core = &self.runner.core;
        core.announce(|status| {
            status.stage = Stage::Starting;
            status.restarts = status.restarts.saturating_add(1);
        });
        core.config.metrics.restarted();
        tracing::info!(worker = core.name(), after = after.to_string(), "a worker restarts");
        core.hive.events.emit(|| Event::Restarting { worker: core.info(), exit: after.clone() });
    }
}

//! The life of a worker: build a state, start it, serve, stop it, and perhaps begin again.
//!
//! An idle worker is as large as the largest of these futures, so the rarely used ones are boxed.

use std::future::poll_fn;
use std::task::{Context, Poll};

use super::blueprint::{Blueprint, HookFuture, Hooks};
use super::driven::Cutoff;
use super::runner::{Pause, Runner};
use crate::error::{Error, catch};
use crate::mailbox::{Signal, Step};
use crate::worker::builder::OnPanic;
use crate::worker::current::{Badge, Wearing};
use crate::worker::exit::Exit;
use crate::worker::hive::{Event, WorkerInfo};
use crate::worker::lease::Until;
use crate::worker::status::Stage;

/// The fields drop in this order, so the state is gone before the runner announces the end.
pub(crate) struct Host<S> {
    state: Option<S>,
    blueprint: Option<Box<Blueprint<S>>>,
    runner: Runner,
}

impl<S: 'static> Host<S> {
    pub(crate) fn new(
        state: Option<S>,
        blueprint: Option<Box<Blueprint<S>>>,
        runner: Runner,
    ) -> Self {
        Self { state, blueprint, runner }
    }

    /// The future must always be polled with the same waker.
    pub(crate) fn run(mut self) -> impl Future<Output = ()> {
        let badge = Badge::of(&self.runner.core);
        let future = async move {
            poll_fn(|cx| {
                self.runner.core.mailbox.attach(cx.waker());
                Poll::Ready(())
            })
            .await;
            if self.blueprint.is_some() {
                return Box::pin(self.live_by_blueprint()).await;
            }
            self.announce_start();
            // Many workers see only sync jobs, and never need the memory of `serve`.
            let serving = match poll_fn(|cx| self.poll_jobs(cx)).await {
                Pause::End(exit) => return self.end(&exit),
                pause => Box::pin(self.serve(pause)),
            };
            let exit = serving.await;
            self.end(&exit);
        };
        Wearing { future, badge }
    }

    fn end(&mut self, exit: &Exit) {
        self.runner.close(exit);
        self.drop_state();
    }

    async fn live_by_blueprint(&mut self) {
        let mut ended = None;
        while self.permit(ended.as_ref()).await {
            if let Some(exit) = &ended {
                self.announce_restart(exit);
            }
            let started = self.start().await;
            let exit = match &started {
                Ok(()) => self.serve(Pause::Step(Step::Done)).await,
                Err(exit) => exit.clone(),
            };
            if !self.may_outlive(&exit, started.is_ok()) {
                self.runner.close(&exit);
            }
            self.runner.core.announce(|status| status.stage = Stage::Stopping);
            self.runner.core.end_leases(Until::StateEnds);
            // A supervisor whose start is cut off has children that run already.
            if started.is_ok() || self.runner.core.supervises {
                self.stop(&exit).await;
            }
            self.drop_state();
            ended = Some(exit);
        }
        let exit = ended.filter(|exit| !matches!(exit, Exit::Restarting));
        self.runner.close(&exit.unwrap_or(Exit::Drained));
    }

    /// Deals with `pause`, and runs jobs until the state must end.
    async fn serve(&mut self, mut pause: Pause) -> Exit {
        loop {
            let runner = &mut self.runner;
            let driven = match pause {
                Pause::Step(Step::Async) => {
                    runner.start_job(self.state.as_mut().expect("a worker serves with a state"))
                }
                Pause::Step(Step::Hold(hold)) => runner.start_aside(|| hold),
                Pause::Step(Step::Done) => {
                    runner.end_job(None);
                    pause = poll_fn(|cx| self.poll_jobs(cx)).await;
                    continue;
                }
                Pause::Panicked(error) => {
                    let recovered = Box::pin(self.recover(error)).await;
                    pause = recovered.map_or_else(Pause::End, |()| Pause::Step(Step::Done));
                    continue;
                }
                Pause::End(exit) => return exit,
            };
            pause = match driven.await {
                Ok(step) => Pause::Step(step),
                Err(Cutoff::Panicked(panic)) => {
                    Pause::Panicked(self.runner.core.panicked("a job", panic))
                }
                Err(Cutoff::Interrupted(why)) => {
                    self.runner.end_job(Some(self.runner.interrupted(why)));
                    Pause::Step(Step::Done)
                }
            };
        }
    }

    #[inline]
    fn poll_jobs(&mut self, cx: &mut Context<'_>) -> Poll<Pause> {
        match self.blueprint.as_mut().and_then(|blueprint| blueprint.lender.as_mut()) {
            Some(lender) => lender.poll_jobs(&mut self.state, &mut self.runner, cx),
            None => self
                .runner
                .poll_jobs(self.state.as_mut().expect("a worker serves with a state"), cx),
        }
    }

    /// Deals with a job's panic. `Ok` means that the state serves on.
    async fn recover(&mut self, error: Error) -> Result<(), Exit> {
        let exit = Exit::Panicked(error.clone());
        let resumes = self.runner.on_panic == OnPanic::Resume;
        if !resumes && !self.may_outlive(&exit, true) {
            // Before the reply fails, so that its reader finds the worker closed.
            self.runner.close(&exit);
        }
        self.runner.end_job(Some(error.clone()));
        let hooked = self.hook("the panic hook", |hooks, state| (hooks.panic)(state, &error)).await;
        if resumes { hooked } else { Err(exit) }
    }

    /// Whether the worker may go on, with a new state, after one has ended so.
    fn may_outlive(&self, exit: &Exit, had_started: bool) -> bool {
        match self.blueprint.as_ref().and_then(|blueprint| blueprint.overseer.as_ref()) {
            Some(overseer) => overseer.restarts_after(exit),
            // Without a supervisor's limits, only a restart that uses up a job is safe from
            // looping.
            None => {
                matches!(exit, Exit::Panicked(_))
                    && had_started
                    && self.runner.on_panic == OnPanic::Restart
            }
        }
    }

    /// Waits until the worker may have a state, or until it is clear that it never will.
    async fn permit(&mut self, ended: Option<&Exit>) -> bool {
        let core = &self.runner.core;
        if ended.is_some() {
            if core.mailbox.is_spent() {
                return false;
            }
            core.mailbox.lower(Signal::QUIT);
            core.announce(|status| {
                status.stage = Stage::Down;
                status.links().quit_with = None;
            });
        }
        let Some(overseer) =
            self.blueprint.as_mut().and_then(|blueprint| blueprint.overseer.as_mut())
        else {
            return true;
        };
        self.runner.inbox.begin_aside(&core.mailbox);
        let mut permit = overseer.permit(core, ended);
        let spent = || core.mailbox.is_spent();
        let granted =
            poll_fn(|cx| if spent() { Poll::Ready(false) } else { permit.as_mut().poll(cx) }).await;
        granted && !core.mailbox.signals().has(Signal::HALT)
    }

    async fn start(&mut self) -> Result<(), Exit> {
        if let (None, Some(blueprint)) = (&self.state, &mut self.blueprint) {
            self.runner.inbox.begin_aside(&self.runner.core.mailbox);
            let built = catch(|| blueprint.factory.build());
            self.state = built
                .map_err(|panic| Exit::Panicked(self.runner.core.panicked("its factory", panic)))?;
        }
        self.hook("the start hook", |hooks, state| (hooks.start)(state)).await?;
        self.announce_start();
        if let Some(overseer) =
            self.blueprint.as_mut().and_then(|blueprint| blueprint.overseer.as_mut())
        {
            overseer.started();
        }
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit) {
        self.runner.core.mailbox.lower(Signal::CUT);
        if let Err(mishap) =
            self.hook("the stop hook", |hooks, state| (hooks.stop)(state, exit)).await
        {
            self.spoil_exit(mishap);
        }
    }

    fn drop_state(&mut self) {
        self.runner.inbox.begin_aside(&self.runner.core.mailbox);
        if let Err(panic) = catch(|| self.state = None) {
            self.spoil_exit(Exit::Panicked(
                self.runner.core.panicked("the state's destructor", panic),
            ));
        }
        self.runner.core.mailbox.end_run();
    }

    /// Lets a mishap at the very end replace an exit that told of none.
    fn spoil_exit(&self, mishap: Exit) {
        if let Some(exit) = &mut self.runner.core.status.lock().exit
            && exit.error().is_none()
        {
            *exit = mishap;
        }
    }

    /// Runs a hook, if the worker has hooks. An error is the exit that the hook's end calls for.
    async fn hook<'a>(
        &'a mut self,
        name: &str,
        start: impl FnOnce(&Hooks<S>, &'a mut S) -> HookFuture<'a>,
    ) -> Result<(), Exit> {
        let hooks = self.blueprint.as_ref().and_then(|blueprint| blueprint.hooks.as_ref());
        let (Some(hooks), Some(state)) = (hooks, &mut self.state) else { return Ok(()) };
        let runner = &mut self.runner;
        let ended = runner.start_aside(|| start(hooks, state)).await;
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
            Err(Cutoff::Panicked(panic)) => Err(Exit::Panicked(runner.core.panicked(name, panic))),
            Err(Cutoff::Interrupted(_)) => Err(runner.signalled()),
        }
    }

    fn announce_start(&self) {
        let core = &self.runner.core;
        core.mailbox.end_run();
        core.announce(|status| status.stage = Stage::Serving);
        core.hive.emit(|| Event::Started { worker: WorkerInfo::of(core) });
    }

    fn announce_restart(&self, after: &Exit) {
        let core = &self.runner.core;
        core.announce(|status| {
            status.stage = Stage::Starting;
            status.restarts = status.restarts.saturating_add(1);
        });
        core.meter.restarted();
        tracing::info!(worker = core.name(), after = after.to_string(), "a worker restarts");
        core.hive.emit(|| Event::Restarting { worker: WorkerInfo::of(core), exit: after.clone() });
    }
}

//! Running a job in place: on its caller's task, with the state that an idle worker has parked in
//! its mailbox.

use std::any::Any;
use std::mem;
use std::sync::Arc;
use std::task::Poll;

use tokio::runtime::Handle;

use super::runner::Runner;
use super::timers::JobTimers;
use crate::error::{Error, catch};
use crate::park;
use crate::worker::core::Core;
use crate::worker::current::CurrentWorker;
use crate::worker::envelope::is_traced;
use crate::worker::exit::Exit;
use crate::worker::mailbox::{ErasedState, Phase};
use crate::worker::span::Scope;

/// The worker's state, with everything else that a caller needs to run a job on it.
struct InPlaceState {
    /// An `Option<S>`.
    state: Box<dyn Any + Send>,
    unwrap: fn(&mut dyn Any) -> Option<&mut dyn Any>,
    timers: Option<Box<JobTimers>>,
    /// Made on first use, since this struct is built before the worker's `Core`.
    worker: Option<CurrentWorker>,
    stops_on_panic: bool,
    /// A job has panicked, and the worker has yet to act on that.
    panic: Option<Error>,
}

/// The worker's side of running in place. It is `None` while the state is parked or checked out.
pub(crate) struct InPlaceOwner(Option<Box<InPlaceState>>);

impl InPlaceOwner {
    pub(crate) fn new<S: Send + 'static>(stops_on_panic: bool) -> Self {
        Self(Some(Box::new(InPlaceState {
            state: Box::new(None::<S>),
            unwrap: |state| state.downcast_mut::<Option<S>>()?.as_mut().map(|state| state as _),
            timers: None,
            worker: None,
            stops_on_panic,
            panic: None,
        })))
    }

    /// Leaves the state in the mailbox for callers. The worker calls this when it has nothing to
    /// do.
    pub(super) fn park<S: 'static>(&mut self, state: &mut Option<S>, runner: &mut Runner) {
        if let Some(mut parked) = self.0.take() {
            parked.swap(state, runner);
            runner.core.mailbox.park_state(parked);
        }
    }

    /// Takes the parked state back. Pending while a caller has it, and fails if a job panicked in
    /// place.
    pub(super) fn reclaim<S: 'static>(
        &mut self,
        state: &mut Option<S>,
        runner: &mut Runner,
    ) -> Poll<Result<(), Error>> {
        if self.0.is_some() {
            return Poll::Ready(Ok(()));
        }
        let Some(parked) = runner.core.mailbox.reclaim_state() else { return Poll::Pending };
        let parked = self.0.insert(downcast(parked));
        parked.swap(state, runner);
        Poll::Ready(parked.panic.take().map_or(Ok(()), Err))
    }
}

impl InPlaceState {
    fn swap<S: 'static>(&mut self, state: &mut Option<S>, runner: &mut Runner) {
        mem::swap(self.state.downcast_mut().expect("it is made for its worker's state"), state);
        mem::swap(&mut self.timers, &mut runner.timers);
    }

    #[cold]
    fn record_panic(&mut self, core: &Core, error: Error) -> Error {
        if self.stops_on_panic {
            // Close before the caller gets the error, so that the caller finds the worker closed.
            core.status.lock().exit.get_or_insert(Exit::Panicked(error.clone()));
            core.mailbox.advance_phase(Phase::Stopping);
        }
        error.mark_read();
        self.panic.insert(error).clone()
    }
}

#[inline]
fn downcast(parked: ErasedState) -> Box<InPlaceState> {
    parked.downcast().expect("only an `InPlaceOwner` parks a state")
}

/// The caller's side: a checked-out state. `run` must be called, since nothing else returns the
/// state.
pub(crate) struct InPlaceGuard<'a> {
    core: &'a Arc<Core>,
    parked: Box<InPlaceState>,
    scope: Option<Scope>,
}

impl<'a> InPlaceGuard<'a> {
    #[inline]
    pub(crate) fn checkout(core: &'a Arc<Core>) -> Option<Self> {
        // A job must run inside its worker's runtime, and not on a blocked thread, where a blocking
        // call in the job would go undetected.
        let on_own_runtime =
            Handle::try_current().is_ok_and(|runtime| runtime.id() == core.hive.runtime.id());
        let has_span = core.config.carries_spans && is_traced();
        let scope = if has_span { Scope::of_current().ok()? } else { None };
        let parked =
            (on_own_runtime && !park::is_blocking()).then(|| core.mailbox.checkout_state())??;
        Some(Self { core, parked: downcast(parked), scope })
    }

    #[inline]
    pub(crate) fn run<O>(self, job: impl FnOnce(&mut dyn Any) -> O) -> Result<O, Error> {
        let Self { core, mut parked, scope: _scope } = self;
        core.config.metrics.job_queued();
        if let Some(timers) = &mut parked.timers {
            timers.start(core);
        }
        let state = (parked.unwrap)(&mut *parked.state).expect("the state is parked");
        let worker = parked.worker.get_or_insert_with(|| CurrentWorker::of(core));
        let ran = worker.enter(|| catch(|| job(state)));
        if let Some(timers) = &parked.timers {
            timers.stop(core);
        }
        let result = match ran {
            Ok(output) => {
                core.mailbox.finish_job();
                Ok(output)
            }
            Err(panic) => Err(parked.record_panic(core, core.panicked("a job", panic))),
        };
        core.mailbox.return_state(parked, result.is_err());
        result
    }
}

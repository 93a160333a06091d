//! Running a job in place: on its caller's task, with the state that an idle worker has lent out.

use std::any::Any;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::runtime::Handle;

use super::clocks::Clocks;
use super::runner::{Pause, Runner};
use crate::error::{Error, catch};
use crate::mailbox::{self, Phase};
use crate::park;
use crate::worker::core::Core;
use crate::worker::current::Badge;
use crate::worker::exit::Exit;

/// All that it takes to run a job.
struct Desk {
    /// An `Option<S>`.
    drawer: Box<dyn Any + Send>,
    open: fn(&mut dyn Any) -> Option<&mut dyn Any>,
    clocks: Clocks,
    /// Made with the first loan, since the desk is older than its worker.
    badge: Option<Badge>,
    /// The worker ends after a panic.
    fragile: bool,
    /// A job has panicked, and the worker has yet to act on that.
    panic: Option<Error>,
}

/// The worker's side.
pub(crate) struct Lender {
    /// `None` while it is in the mailbox or out.
    desk: Option<Box<Desk>>,
}

impl Lender {
    pub(crate) fn new<S: Send + 'static>(fragile: bool) -> Self {
        let open: fn(&mut dyn Any) -> Option<&mut dyn Any> =
            |drawer| drawer.downcast_mut::<Option<S>>()?.as_mut().map(|state| state as _);
        let drawer = Box::new(None::<S>);
        Self {
            desk: Some(Box::new(Desk {
                drawer,
                open,
                clocks: Clocks::default(),
                badge: None,
                fragile,
                panic: None,
            })),
        }
    }

    /// As [`Runner::poll_jobs`], with the state lent out for as long as that is pending.
    pub(super) fn poll_jobs<S: 'static>(
        &mut self,
        state: &mut Option<S>,
        runner: &mut Runner,
        cx: &mut Context<'_>,
    ) -> Poll<Pause> {
        if self.desk.is_none() {
            let Some(desk) = runner.core.mailbox.recall() else { return Poll::Pending };
            let desk = self.desk.insert(own(desk));
            desk.trade(state, runner);
            if let Some(error) = desk.panic.take() {
                return Poll::Ready(Pause::Panicked(error));
            }
        }
        let polled = runner.poll_jobs(state.as_mut().expect("a worker serves with a state"), cx);
        if let Some(mut desk) = self.desk.take_if(|_| polled.is_pending()) {
            desk.trade(state, runner);
            runner.core.mailbox.offer(desk);
        }
        polled
    }
}

impl Desk {
    fn trade<S: 'static>(&mut self, state: &mut Option<S>, runner: &mut Runner) {
        std::mem::swap(
            self.drawer.downcast_mut().expect("a desk is made for its worker's state"),
            state,
        );
        std::mem::swap(&mut self.clocks, &mut runner.clocks);
    }
}

#[inline]
fn own(desk: mailbox::Desk) -> Box<Desk> {
    desk.downcast().expect("only a lender offers a desk")
}

/// The caller's side. It must be used, since only that gives the desk back.
pub(crate) struct Loan<'a> {
    core: &'a Arc<Core>,
    desk: Box<Desk>,
}

impl<'a> Loan<'a> {
    #[inline]
    pub(crate) fn take(core: &'a Arc<Core>) -> Option<Self> {
        // A job must find its worker's runtime around it, and must not get away with blocking.
        let at_home =
            Handle::try_current().is_ok_and(|runtime| runtime.id() == core.hive.runtime.id());
        let desk = (at_home && !park::is_blocking()).then(|| core.mailbox.borrow())??;
        Some(Self { core, desk: own(desk) })
    }

    #[inline]
    pub(crate) fn run<O>(self, job: impl FnOnce(&mut dyn Any) -> O) -> Result<O, Error> {
        let Self { core, mut desk } = self;
        core.meter.job_queued();
        desk.clocks.start(core);
        let state = (desk.open)(&mut *desk.drawer).expect("a desk is offered with the state in it");
        let ran = desk.badge.get_or_insert_with(|| Badge::of(core)).wear(|| catch(|| job(state)));
        desk.clocks.stop(core);
        let result = match ran {
            Ok(output) => {
                core.end_job();
                Ok(output)
            }
            Err(panic) => Err(desk.spoil(core, core.panicked("a job", panic))),
        };
        core.mailbox.give_back(desk, result.is_err());
        result
    }
}

impl Desk {
    #[cold]
    fn spoil(&mut self, core: &Core, error: Error) -> Error {
        if self.fragile {
            // Before the caller hears, so that it finds the worker closed.
            core.status.lock().exit.get_or_insert(Exit::Panicked(error.clone()));
            core.mailbox.close(Phase::Halted);
        }
        error.mark_read();
        self.panic.insert(error).clone()
    }
}

//! Runs jobs, one at a time, and sees to it that each one's sender hears of it whatever happens.

use std::any::Any;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_core::future::BoxFuture;

use super::clocks::Clocks;
use super::driven::Driven;
use super::stopwatch::Stopwatch;
use super::turn::Turn;
use crate::error::{Error, ErrorKind, catch};
use crate::mailbox::{Fate, Inbox, Interruption, Next, Signal, Step};
use crate::worker::builder::OnPanic;
use crate::worker::core::{Core, Envelope};
use crate::worker::exit::Exit;

/// Dropping it ends the worker, so the state must be dropped first.
pub(crate) struct Runner {
    pub(super) core: Arc<Core>,
    pub(super) inbox: Inbox<Envelope>,
    pub(super) on_panic: OnPanic,
    pub(super) clocks: Clocks,
    turn: Turn,
    closed: bool,
}

/// Why the run of sync jobs has ended.
pub(super) enum Pause {
    Step(Step),
    Panicked(Error),
    End(Exit),
}

impl Runner {
    pub(crate) fn new(core: Arc<Core>, on_panic: OnPanic, warn_after: Option<Duration>) -> Self {
        let clocks = Clocks::new(warn_after.map(|limit| Stopwatch::new(&core, limit)));
        let inbox = Inbox::new(core.thread.is_some());
        Self { core, inbox, on_panic, clocks, turn: Turn::default(), closed: false }
    }

    /// The hot loop. A job that it pauses for stays in the inbox, so that it is failed, not just
    /// dropped, if the runtime drops the worker's task.
    pub(super) fn poll_jobs(&mut self, state: &mut dyn Any, cx: &mut Context<'_>) -> Poll<Pause> {
        let core = &*self.core;
        let mut timed_from = None;
        loop {
            if !self.turn.has_room(&mut timed_from) {
                // Its first poll has the runtime wake this task after timers and I/O have had a
                // turn.
                let _ = pin!(tokio::task::yield_now()).poll(cx);
                return Poll::Pending;
            }
            match self.inbox.next(&core.mailbox) {
                Next::Job => {}
                Next::Parked => {
                    self.turn = Turn::default();
                    return Poll::Pending;
                }
                Next::Withdrawn(reason) => {
                    core.mailbox.end_run();
                    if let Some(job) = self.inbox.release() {
                        core.turn_away(job, Fate::Withdrawn(reason));
                    }
                    continue;
                }
                Next::Drained => return Poll::Ready(Pause::End(Exit::Drained)),
                Next::Signalled => return Poll::Ready(Pause::End(self.signalled())),
            }
            let job = self.inbox.held().expect("the inbox has said that it holds a job");
            self.clocks.start(core);
            match catch(|| job.task().run(state, core)) {
                Ok(Step::Done) => {}
                Ok(step) => return Poll::Ready(Pause::Step(step)),
                Err(panic) => return Poll::Ready(Pause::Panicked(core.panicked("a job", panic))),
            }
            self.clocks.stop(core);
            discard_spent(&mut self.inbox);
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
        let unsynced = self.inbox.may_have_missed_a_line();
        let (core, job) =
            (&*self.core, self.inbox.held().expect("an async job is kept until it ends"));
        Driven::new(core, unsynced, move || job.task().start(state, core))
    }

    /// Starts something that is not a job, such as a hook.
    pub(super) fn start_aside<'a, T>(
        &'a mut self,
        start: impl FnOnce() -> BoxFuture<'a, T>,
    ) -> Driven<'a, T> {
        self.inbox.begin_aside(&self.core.mailbox);
        Driven::new(&self.core, true, start)
    }

    /// Lets go of the job, which has either run to its end or is failed with `error`.
    #[inline]
    pub(super) fn end_job(&mut self, error: Option<Error>) {
        self.core.mailbox.end_run();
        if self.inbox.held().is_some() {
            self.clocks.stop(&self.core);
        }
        if error.is_none() {
            discard_spent(&mut self.inbox);
        } else if let Some(job) = self.inbox.release() {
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

    /// Decides that the worker ends, unless that is decided, and fails the jobs that are left.
    pub(super) fn close(&mut self, exit: &Exit) {
        if std::mem::replace(&mut self.closed, true) {
            return;
        }
        let core = &*self.core;
        core.status.lock().exit.get_or_insert_with(|| exit.clone());
        if core.mailbox.shut() {
            self.inbox.evict(&core.mailbox, |job, fate| core.turn_away(job, fate));
        }
    }
}

/// A job that has run to its end has let go of all that it owned. So one that lies inline has
/// nothing to drop, and need not be copied out of its slot.
#[inline(always)]
fn discard_spent(inbox: &mut Inbox<Envelope>) {
    #[cold]
    fn free(inbox: &mut Inbox<Envelope>) {
        drop(inbox.release());
    }

    match inbox.held() {
        Some(job) if job.is_inline() => std::mem::forget(inbox.release()),
        _ => free(inbox),
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        // A loop that ran to its end has closed already; any other was dropped by its runtime.
        self.close(&Exit::RuntimeShutDown);
        if self.inbox.held().is_some() {
            self.end_job(Some(self.aborted(&Exit::RuntimeShutDown)));
        }
        // The state may be on its desk. If that is out, it comes back before the burial ends, or
        // never.
        let drop_desk = || self.core.in_place.then(|| catch(|| drop(self.core.mailbox.recall())));
        drop_desk();
        self.core.hive.bury(&self.core);
        drop_desk();
    }
}

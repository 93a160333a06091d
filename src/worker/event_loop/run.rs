//! The loop that takes jobs and runs them.
//!
//! An idle worker takes as much memory as its future, so everything but the loop over sync jobs is
//! boxed.

use std::any::Any;
use std::future::poll_fn;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::future::BoxFuture;
// Tokio's clock can be paused, which keeps the order of a test's events independent of the machine.
use tokio::time::Instant;

use super::abortable::{Abortable, Aborted};
use super::concurrent::{Concurrent, Pause};
use super::job_set::JobSet;
use super::lifecycle::WorkerTask;
use super::runner::Runner;
use super::timers::JobTimers;
use crate::error::{Error, Panic};
use crate::worker::access::LentState;
use crate::worker::core::Core;
use crate::worker::current::{CurrentWorker, Scoped};
use crate::worker::envelope::{Envelope, RunOutcome};
use crate::worker::exit::Exit;
use crate::worker::mailbox::{EvictReason, Next};

/// A worker yields to the runtime after two slices of jobs, which equals tokio's budget for a task.
/// But each sender has the same budget, so a worker with several senders would fall behind, however
/// short its jobs. While the jobs take next to no time, the worker therefore goes on for up to
/// `MAX_BUDGET` jobs.
const SLICE: u16 = 64;
const MAX_BUDGET: u16 = 16 * SLICE;
const NEXT_TO_NO_TIME: Duration = Duration::from_micros(20);

/// Why the loop over sync jobs, or an async job, has returned. The enum is two words, which are
/// returned in registers.
enum LoopExit {
    JobDone,
    AsyncJob,
    ConcurrentJob,
    Hold(Box<BoxFuture<'static, ()>>),
    Panicked(Error),
    Drained,
    Signalled,
}

impl From<RunOutcome> for LoopExit {
    #[inline]
    fn from(outcome: RunOutcome) -> Self {
        match outcome {
            RunOutcome::Done => Self::JobDone,
            RunOutcome::Async => Self::AsyncJob,
            RunOutcome::Concurrent => Self::ConcurrentJob,
            RunOutcome::Hold(hold) => Self::Hold(hold),
        }
    }
}

impl<S: 'static> WorkerTask<S> {
    /// The future must always be polled with the same waker.
    pub(crate) fn run(mut self) -> impl Future<Output = ()> {
        let worker = CurrentWorker::of(&self.runner.core);
        let future = async move {
            poll_fn(|cx| {
                self.runner.core.mailbox.attach(cx.waker());
                Poll::Ready(())
            })
            .await;
            if self.spec.is_none() {
                self.announce_start();
            } else if !Box::pin(self.next_state(None)).await {
                return;
            }
            loop {
                let next = poll_fn(|cx| self.poll_jobs(cx)).await;
                if let (LoopExit::Drained, None) = (&next, &self.spec) {
                    return self.end(&Exit::Drained);
                }
                if !Box::pin(self.serve_and_restart(next)).await {
                    return;
                }
            }
        };
        Scoped { future, worker }
    }

    fn end(&mut self, exit: &Exit) {
        self.runner.close(exit);
        self.drop_state();
    }

    /// Runs jobs of any kind until the state ends. Gives whether a new state has started.
    async fn serve_and_restart(&mut self, next: LoopExit) -> bool {
        let exit = self.serve(next).await;
        if self.runner.concurrent.is_some() {
            with_lent_state(&mut self.state, &mut self.runner, |runner, state| {
                runner.abort_concurrent(state, &exit)
            });
        }
        if self.spec.is_none() {
            self.end(&exit);
            return false;
        }
        Box::pin(self.next_state(Some(exit))).await
    }

    async fn serve(&mut self, mut next: LoopExit) -> Exit {
        loop {
            let runner = &mut self.runner;
            let ended = match next {
                LoopExit::AsyncJob => {
                    let unsynced = runner.receiver.may_have_missed_a_waiter();
                    let job = runner.receiver.held().expect("an async job is kept until it ends");
                    let (core, (call, context)) = (&runner.core, job.parts());
                    let state = self.state.as_mut().expect("a worker serves with a state");
                    Abortable::new(core, Some(context), unsynced, move || {
                        call.start(state, core, context)
                    })
                    .await
                }
                LoopExit::Hold(hold) => {
                    let held = runner.start_non_job(|| *hold).await;
                    runner.core.mailbox.end_run();
                    held.map(|()| RunOutcome::Done)
                }
                LoopExit::JobDone => {
                    if let Some(slot) = runner.receiver.slot() {
                        if let (Some(_), Some(state)) = (&slot, &mut self.state) {
                            JobTimers::show_state(runner.timers.as_deref(), state);
                        }
                        release(slot, runner.timers.as_deref(), &runner.core);
                    }
                    next = poll_fn(|cx| self.poll_jobs(cx)).await;
                    continue;
                }
                LoopExit::Panicked(error) => match Box::pin(self.recover(error)).await {
                    Ok(()) => Ok(RunOutcome::Done),
                    Err(exit) => return exit,
                },
                LoopExit::ConcurrentJob => unreachable!("`poll_jobs` accepts a concurrent job"),
                LoopExit::Drained => return Exit::Drained,
                LoopExit::Signalled => return runner.signalled(),
            };
            next = match ended {
                Ok(outcome) => outcome.into(),
                Err(Aborted::Panicked(panic)) => {
                    LoopExit::Panicked(self.runner.job_panicked(panic))
                }
                Err(Aborted::Interrupted(why)) => {
                    self.runner.fail_job(self.runner.interrupted(why));
                    LoopExit::JobDone
                }
            };
        }
    }

    /// An `in_place` worker's state is parked for as long as this is pending.
    #[inline]
    fn poll_jobs(&mut self, cx: &mut Context<'_>) -> Poll<LoopExit> {
        let Self { state, spec, runner } = self;
        let mut in_place = spec.as_mut().and_then(|spec| spec.in_place.as_mut());
        if let Some(owner) = &mut in_place
            && let Err(error) = ready!(owner.reclaim(state, runner))
        {
            return Poll::Ready(LoopExit::Panicked(error));
        }
        let mut polled = Poll::Ready(LoopExit::ConcurrentJob);
        if runner.concurrent.is_none() {
            polled =
                runner.run_sync_jobs(state.as_mut().expect("a worker serves with a state"), cx);
        }
        if let Poll::Ready(LoopExit::ConcurrentJob) = polled {
            polled = poll_with_concurrent_jobs(state, runner, cx);
        }
        if let (Some(owner), Poll::Pending) = (in_place, &polled) {
            owner.park(state, runner);
        }
        polled
    }
}

#[inline(never)]
fn poll_with_concurrent_jobs<S: 'static>(
    state: &mut Option<S>,
    runner: &mut Runner,
    cx: &mut Context<'_>,
) -> Poll<LoopExit> {
    runner.concurrent.get_or_insert_with(|| JobSet::new(cx.waker()));
    with_lent_state(state, runner, |runner, state| runner.run_with_concurrent_jobs(state, cx))
}

/// `code` must not unwind.
fn with_lent_state<S: 'static, R>(
    state: &mut Option<S>,
    runner: &mut Runner,
    code: impl FnOnce(&mut Runner, &mut LentState) -> R,
) -> R {
    let id = runner.concurrent.as_ref().map_or(0, |jobs| jobs.state_id);
    LentState::with(id, state, |lent| code(runner, lent))
}

/// Has the runtime wake this task after it has polled timers and I/O.
fn wake_after_yield(cx: &mut Context<'_>) {
    let _ = pin!(tokio::task::yield_now()).poll(cx);
}

impl Runner {
    /// Polls the concurrent jobs that were woken, and then goes on with the mailbox. At the end of
    /// the mailbox's first batch, it polls once more those that have been woken meanwhile.
    fn run_with_concurrent_jobs(
        &mut self,
        state: &mut LentState,
        cx: &mut Context<'_>,
    ) -> Poll<LoopExit> {
        let mut rounds = 0;
        loop {
            let jobs = self.concurrent.as_deref_mut().expect("the set has been made");
            let mut concurrent =
                Concurrent { core: &self.core, jobs, state, timers: self.timers.as_deref() };
            let taken = self.receiver.slot();
            let mut done = taken.map_or(Ok(()), |it| concurrent.accept(it));
            if done.is_ok() && (rounds == 0 || (rounds == 1 && self.receiver.is_at_the_end())) {
                rounds += 1;
                done = concurrent.poll_woken();
            }
            match done {
                Ok(()) => {}
                Err(Pause::Hold(hold)) => return Poll::Ready(hold.into()),
                Err(Pause::Panicked(job, panic)) => {
                    // From here on it is failed as any other job is.
                    self.receiver.hold(job.envelope);
                    if let Some(timers) = &mut self.timers {
                        timers.take_back(job.began);
                    }
                    return Poll::Ready(LoopExit::Panicked(self.job_panicked(panic)));
                }
            }
            let state = state.get().expect("a worker serves with a state");
            match self.run_sync_jobs(state, cx) {
                Poll::Ready(LoopExit::ConcurrentJob) => {}
                Poll::Ready(other) => return Poll::Ready(other),
                Poll::Pending => break,
            }
        }
        if self.concurrent.as_deref().is_some_and(JobSet::prepare_to_sleep) {
            wake_after_yield(cx);
        }
        Poll::Pending
    }

    fn run_sync_jobs(&mut self, state: &mut dyn Any, cx: &mut Context<'_>) -> Poll<LoopExit> {
        // `None` at first, so that a short run of jobs never reads the clock.
        let mut timed_from = None;
        loop {
            self.budget_used += 1;
            if self.budget_used % SLICE == 1 && !self.may_go_on(&mut timed_from) {
                self.budget_used = 0;
                wake_after_yield(cx);
                return Poll::Pending;
            }
            let core = &self.core;
            match self.receiver.next(&core.mailbox) {
                Next::Job => {}
                Next::Parked => {
                    self.budget_used = 0;
                    return Poll::Pending;
                }
                Next::Withdrawn(reason) => {
                    core.mailbox.end_run();
                    if let Some(job) = self.receiver.release() {
                        core.reject_job(job, EvictReason::Withdrawn(reason));
                    }
                    continue;
                }
                Next::Drained => return Poll::Ready(LoopExit::Drained),
                Next::Signalled => return Poll::Ready(LoopExit::Signalled),
            }
            let Some(slot) = self.receiver.slot() else { continue };
            let Some(job) = slot else { continue };
            let mut timers = self.timers.as_deref_mut();
            if let Some(timers) = &mut timers {
                timers.start(core);
                #[cfg(feature = "cluster")]
                if timers.gate.as_ref().is_some_and(|gate| !gate.is_open()) {
                    core.kill(Exit::Terminated);
                    self.fail_job(core.closed());
                    continue;
                }
            }
            if job.is_expired() {
                self.fail_job(core.timeout().never_ran_if(true));
                continue;
            }
            match catch_unwind(AssertUnwindSafe(|| job.run(state, core))) {
                Ok(RunOutcome::Done) => {
                    JobTimers::show_state(timers.as_deref(), state);
                    release(slot, timers.as_deref(), core);
                }
                Ok(outcome) => return Poll::Ready(outcome.into()),
                Err(payload) => {
                    let error = self.job_panicked(Panic::read(payload));
                    return Poll::Ready(LoopExit::Panicked(error));
                }
            }
        }
    }

    /// At the start of a slice, whether to run it without yielding first.
    #[inline]
    fn may_go_on(&self, timed_from: &mut Option<Instant>) -> bool {
        match self.budget_used - 1 {
            0 => true,
            SLICE => {
                *timed_from = Some(Instant::now());
                true
            }
            MAX_BUDGET => false,
            _ => timed_from.is_some_and(|from| from.elapsed() < NEXT_TO_NO_TIME),
        }
    }
}

/// Empties the slot of a job that has given its result, if the job is still in there.
#[inline(always)]
fn release(slot: &mut Option<Envelope<Core>>, timers: Option<&JobTimers>, core: &Core) {
    #[inline(never)]
    fn free(slot: &mut Option<Envelope<Core>>) {
        *slot = None;
    }

    let Some(job) = slot else { return };
    if let Some(timers) = timers {
        timers.stop(core);
    }
    if job.has_nothing_to_drop() { mem::forget(slot.take()) } else { free(slot) }
}

//! Stopping, restarting and inspecting a worker. Besides sending, this is all that code outside
//! `worker` can do with a mailbox.

use std::future::poll_fn;

use super::shared::Core;
use super::status::Stage;
use crate::error::{BoxError, Error};
use crate::worker::exit::{Exit, Terminate};
use crate::worker::mailbox::{JobSeq, Phase, Signal};

impl Core {
    pub(crate) fn terminate(&self, how: Terminate) {
        match how {
            Terminate::Drain => self.mailbox.advance_phase(Phase::Draining),
            Terminate::Now => self.stop_now(Exit::Terminated),
        }
    }

    /// As `terminate`, but a repeated [`Terminate::Now`] kills the worker. Only users insist in this
    /// way: a supervisor that stops a child which is stopping already lets its stop hook finish.
    pub(crate) fn terminate_or_kill(&self, how: Terminate) {
        if how == Terminate::Now && self.mailbox.signals().has(Signal::STOP) {
            self.kill(Exit::Terminated);
        } else {
            self.terminate(how);
        }
    }

    /// As [`Terminate::Now`], and the stop hook gets no further than its first await.
    pub(crate) fn kill(&self, exit: Exit) {
        self.stop_now(exit);
        self.mailbox.raise(Signal::ABORT_ALL);
    }

    fn stop_now(&self, exit: Exit) {
        self.status.lock().exit.get_or_insert(exit);
        self.mailbox.stop_now();
        if self.config.thread.is_some() {
            // The thread may be blocked in a job for long, and the senders of the queued jobs need
            // not wait for that.
            self.mailbox.evict(|job, reason| self.reject_job(job, reason));
        }
    }

    /// Ends the state after the running job, as a failure if there is an `error`.
    pub(crate) fn quit(&self, error: Option<BoxError>) {
        if let Some(error) = error {
            let error = Error::failed(self.label(), "it", error);
            // Insert a clone, so that a second error, which is not kept, is not dropped under the
            // lock.
            self.status.lock().ext().quit_with.get_or_insert_with(|| error.clone());
        }
        self.mailbox.raise(Signal::QUIT);
    }

    /// Ends the state after the running job, and keeps the mailbox for the next state.
    pub(crate) fn request_restart(&self) {
        self.mailbox.raise(Signal::RESTART);
    }

    /// Drops the running job or hook at its next await.
    pub(crate) fn abort_running(&self) {
        self.mailbox.raise(Signal::ABORT_JOB);
    }

    /// Takes back `request_restart` and `abort_running`, which were meant for the last state.
    pub(crate) fn clear_restart_request(&self) {
        self.mailbox.lower(Signal::RESTART | Signal::ABORT_JOB);
    }

    pub(crate) fn is_restart_requested(&self) -> bool {
        self.mailbox.signals().has(Signal::RESTART)
    }

    /// Whether the worker takes jobs from anyone. In a shutdown it may be neither open nor closed.
    pub(crate) fn is_open(&self) -> bool {
        self.mailbox.phase() == Phase::Open
    }

    /// Whether the worker has stopped taking jobs.
    pub(crate) fn is_closed(&self) -> bool {
        self.mailbox.phase() >= Phase::Draining
    }

    /// Whether the worker has lost a state, and its next state has not yet started.
    pub(crate) fn is_between_states(&self) -> bool {
        let status = self.status.lock();
        match status.stage {
            Stage::Starting => status.restarts > 0,
            Stage::Stopping | Stage::Down => true,
            Stage::Serving | Stage::Ended => false,
        }
    }

    /// Whether no job is left and none can still come.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.mailbox.is_exhausted()
    }

    /// How many jobs wait to run.
    pub(crate) fn queued(&self) -> usize {
        self.mailbox.len()
    }

    /// How many jobs or hooks are queued or running.
    pub(crate) fn load(&self) -> usize {
        let running = usize::from(self.mailbox.running() != JobSeq::NONE);
        self.queued() + running.max(self.mailbox.under_way())
    }

    /// How many jobs the worker was ever sent.
    pub(crate) fn sent(&self) -> u64 {
        self.mailbox.sent()
    }

    /// Resolves when the worker has nothing to do, with the number of jobs that it was ever sent.
    pub(crate) async fn idle(&self) -> u64 {
        poll_fn(|cx| self.mailbox.poll_idle(cx.waker())).await
    }
}

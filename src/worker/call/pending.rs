//! Following a queued call for its caller: its deadline, deadlocks, and cancelling it.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use crate::error::Error;
use crate::park::Deadline;
use crate::reply::oneshot::Caller;
use crate::reply::{CallMonitor, ReplySender};
use crate::worker::core::{Awaited, Core};
use crate::worker::deadlock::WaitGuard;
use crate::worker::envelope::{CallContext, Limit, Options, RunOutcome};
use crate::worker::job::ReplyTo;
use crate::worker::mailbox::JobSeq;
use crate::worker::progress::ForwardProgress;

/// `C` is an `Arc<Core>` for a reply, and a reference to one for an awaited call.
pub(super) struct PendingCall<C> {
    pub(super) core: C,
    pub(super) options: Options,
    /// The first job.
    pub(super) seq: JobSeq,
    /// The worker is sure to see a withdrawal that was in time. That is `false` only for a call that
    /// was sent outside a worker, without a deadline.
    pub(super) is_revocable: bool,
    /// The limit of a concurrent job.
    pub(super) limit: Option<Limit>,
    pub(super) wait: WaitGuard,
    pub(super) deadline: Option<Deadline>,
    pub(super) progress: Option<Arc<ForwardProgress>>,
}

/// The job that a call had reached when it was withdrawn.
struct Withdrawal<'a> {
    core: &'a Core,
    seq: JobSeq,
    /// The job has begun and is the last, so it will give the call's result.
    result_may_come: bool,
    /// The job had not begun and is the first.
    never_ran: bool,
}

impl<C: Borrow<Arc<Core>>> PendingCall<C> {
    /// Keeps the jobs that have not begun from beginning.
    fn withdraw(&self) -> Withdrawal<'_> {
        let (workers, (hop, seq)) = match &self.progress {
            Some(progress) => (progress.workers(), progress.cancel()),
            None => (std::slice::from_ref(self.core.borrow()), (0, self.seq)),
        };
        let in_time = workers[hop].mailbox.withdraw(seq, None) && self.is_revocable;
        Withdrawal {
            core: &workers[hop],
            seq,
            result_may_come: !in_time && hop + 1 == workers.len(),
            never_ran: in_time && hop == 0,
        }
    }
}

impl<C: Borrow<Arc<Core>> + Send> CallMonitor for PendingCall<C> {
    #[inline]
    fn is_imminent(&self) -> bool {
        let core = self.core.borrow();
        core.is_spinning.load(Relaxed) && core.mailbox.is_at_the_front(self.seq)
    }

    fn poll_wait_error(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        let core = self.core.borrow();
        if core.has_passed(&mut self.deadline, cx) {
            let Withdrawal { core, never_ran, .. } = self.withdraw();
            return Poll::Ready(core.timeout().never_ran_if(never_ran));
        }
        let concurrent = self.limit.map(|limit| (self.seq, limit));
        let target = self.progress.is_none().then_some((&**core, concurrent));
        let awaited = || match (&self.progress, self.limit) {
            (Some(progress), _) => Awaited::Forwarded(progress.clone()),
            (None, Some(limit)) => Awaited::Concurrent(core.clone(), self.seq, limit),
            (None, None) => Awaited::Job(core.clone(), self.seq),
        };
        let deadlock =
            ready!(self.wait.poll_call(target, cx, self.options, self.deadline.as_ref(), awaited));
        Poll::Ready(deadlock.never_ran_if(self.withdraw().never_ran))
    }

    fn cancel(&mut self) -> Option<Error> {
        let Withdrawal { core, seq, result_may_come, never_ran } = self.withdraw();
        core.mailbox.cancel_running(seq);
        (!result_may_come).then(|| core.cancelled().never_ran_if(never_ran))
    }
}

/// The [`ReplyTo`] of a forwarded call that someone waits for.
pub(super) struct Tracked<O> {
    pub(super) sender: ReplySender<O>,
    pub(super) progress: Arc<ForwardProgress>,
}

impl<O: Send + 'static> ReplyTo<O> for Tracked<O> {
    fn progress(&self) -> Option<&Arc<ForwardProgress>> {
        Some(&self.progress)
    }

    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        self.sender.watch_caller()
    }

    fn deliver(self, output: O, core: &Arc<Core>, context: &CallContext) -> RunOutcome {
        self.sender.deliver(output, core, context)
    }

    fn fail(self, error: Error, core: &Core) {
        self.sender.fail(error, core);
    }
}

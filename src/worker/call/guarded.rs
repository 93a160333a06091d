//! Tells for the layers above: with a [`TellGuard`], past the capacity, or later from a task.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use super::builder::Call;
use super::send::{Route, capture, send};
use crate::error::{Error, ErrorKind, WorkerId};
use crate::worker::core::Core;
use crate::worker::envelope::{CallContext, Options};
use crate::worker::job::{NoReply, TellGuard};
use crate::worker::mailbox::{Priority, TrySendError};

impl<R: Route> Call<'_, R> {
    /// As `tell`, with a guard.
    pub(crate) fn tell_with(
        self,
        guard: impl TellGuard,
    ) -> impl Future<Output = Result<(), Error>> {
        let (mut sending, mut reply_to) = (self.into_sending(), Some(NoReply(guard)));
        poll_fn(move |cx| sending.poll_tell(cx, &mut reply_to))
    }

    /// As `try_tell`, with a guard. It fails with `Full` or `Terminated`.
    pub(crate) fn try_tell_with(self, guard: impl TellGuard) -> Result<(), ErrorKind> {
        self.tell_now(guard, &[])
    }

    /// As `try_tell_with`, even if the mailbox is full.
    pub(crate) fn force_tell_with(self, guard: impl TellGuard) -> Result<(), ErrorKind> {
        let admitted = [self.core.id];
        self.tell_now(guard, &admitted)
    }

    fn tell_now(self, guard: impl TellGuard, admitted: &[WorkerId]) -> Result<(), ErrorKind> {
        let (mut route, mut context) = (Some(self.route), CallContext::empty());
        capture(&mut context, self.core, self.options);
        match send(self.core, &mut route, &mut Some(NoReply(guard)), &mut context, admitted, false)
        {
            Ok(_) => Ok(()),
            Err((_, TrySendError::Full)) => Err(ErrorKind::Full),
            Err((_, TrySendError::Closed)) => Err(ErrorKind::Terminated),
        }
    }

    /// Whether the call waits for room as a plain tell does: in one mailbox, at the back of the
    /// waitlist, and for as long as it takes.
    pub(crate) fn waits_plainly(&self) -> bool {
        R::HOPS == 0
            && self.options.priority() != Priority::Urgent
            && self.options.timeout().is_none()
    }

    /// The route of a call that a user's function has made, which must address `worker`.
    pub(crate) fn route_to(self, worker: WorkerId) -> R {
        assert!(self.core.id == worker, "the method must address its handle, not another worker");
        self.route
    }

    /// Splits the call into parts that borrow nothing. [`Detached::to`] joins them again.
    pub(crate) fn detach(self) -> (Arc<Core>, Detached<R>) {
        (self.core.clone(), Detached(Box::new(self.route), self.options))
    }
}

/// The route is boxed, so that the futures which hold it stay small.
#[derive(Clone)]
pub(crate) struct Detached<R>(Box<R>, Options);

impl<R> Detached<R> {
    pub(crate) fn to(self, core: &Arc<Core>) -> Call<'_, R> {
        Call { core, route: *self.0, options: self.1 }
    }
}

/// Runs `task` in the span that a job sent to `target` now would run in.
pub(crate) fn in_senders_span<F: Future>(
    target: &Core,
    task: F,
) -> impl Future<Output = F::Output> + use<F> {
    let mut context = CallContext::empty();
    capture(&mut context, target, Options::default());
    async move {
        let mut task = pin!(task);
        poll_fn(|cx| {
            let _entered = context.enter();
            task.as_mut().poll(cx)
        })
        .await
    }
}

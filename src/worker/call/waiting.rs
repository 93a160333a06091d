//! A call that waits for room in a full mailbox.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use crate::error::{Error, WorkerId};
use crate::park::Deadline;
use crate::worker::core::{Awaited, Core};
use crate::worker::current::in_worker;
use crate::worker::deadlock::WaitGuard;
use crate::worker::envelope::{CallContext, Options};
use crate::worker::mailbox::{TrySendError, WaiterKey};

/// The worker that refused a call, and why.
pub(super) type RejectedBy = (Arc<Core>, TrySendError);

/// A call that needs several mailboxes holds no place while it waits, since two such calls could
/// each hold what the other needs. Instead, a mailbox that has once had room for the call admits it
/// later even if it has filled again, so the call cannot starve.
pub(super) struct Waiting {
    // Dropped first: a recorded wait must not outlive its waiter.
    wait: WaitGuard,
    waiter: Waiter,
    options: Options,
    deadline: Option<Deadline>,
    /// The workers whose waitlists the call has been in.
    pub(super) admitted: Vec<WorkerId>,
    pub(super) context: CallContext,
}

struct Waiter(Arc<Core>, WaiterKey);

impl Drop for Waiter {
    fn drop(&mut self) {
        self.0.mailbox.remove_waiter(self.1);
    }
}

impl Waiting {
    /// Joins the waitlist of `full`, and leaves any other waitlist.
    pub(super) fn join(
        waiting: &mut Option<Box<Self>>,
        full: Arc<Core>,
        context: CallContext,
        options: Options,
    ) -> &mut Self {
        let mut admitted = waiting.take().map(|before| before.admitted).unwrap_or_default();
        admitted.push(full.id);
        let key = full.mailbox.add_waiter(options.priority(), in_worker());
        let deadline = context.deadline.map(Deadline::new);
        let (wait, waiter) = (WaitGuard::default(), Waiter(full, key));
        waiting.insert(Box::new(Self { wait, waiter, options, deadline, admitted, context }))
    }

    #[cold]
    #[inline(never)]
    pub(super) fn leave(waiting: &mut Option<Box<Self>>) {
        *waiting = None;
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let Waiter(core, key) = &self.waiter;
        if core.has_passed(&mut self.deadline, cx) {
            return Poll::Ready(Err(core.timeout().never_ran_if(true)));
        }
        if core.mailbox.poll_waiter(*key, cx.waker()).is_ready() {
            return Poll::Ready(Ok(()));
        }
        let awaited = || Awaited::Room(core.clone(), *key);
        let deadlock = self.wait.poll_call(
            Some((core, None)),
            cx,
            self.options,
            self.deadline.as_ref(),
            awaited,
        );
        deadlock.map(|error| Err(error.never_ran_if(true)))
    }
}

/// Waits for room, and makes another `attempt` to send `route` each time that there is some.
/// `rejected` is the result of the first attempt, if this poll has made that.
#[cold]
pub(super) fn poll_until_sent<R, T>(
    slot: &mut Option<Box<Waiting>>,
    mut rejected: Option<(RejectedBy, CallContext)>,
    options: Options,
    cx: &mut Context<'_>,
    route: &mut R,
    mut attempt: impl FnMut(&mut R, &mut CallContext, &[WorkerId]) -> Result<T, RejectedBy>,
) -> Poll<Result<T, Error>> {
    let result = loop {
        let waiting = match rejected {
            Some(((full, TrySendError::Full), context)) => {
                Waiting::join(slot, full, context, options)
            }
            Some(((closed, cause), _)) => break Err(closed.refusal(cause)),
            None => slot.as_mut().expect("a refused call waits"),
        };
        if let Err(error) = ready!(waiting.poll(cx)) {
            break Err(error);
        }
        match attempt(route, &mut waiting.context, &waiting.admitted) {
            Ok(sent) => break Ok(sent),
            Err(rejected_by) => rejected = Some((rejected_by, waiting.context.clone())),
        }
    };
    Waiting::leave(slot);
    Poll::Ready(result)
}

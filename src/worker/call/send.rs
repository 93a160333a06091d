//! Getting a call into its mailboxes: at once, or after waiting for room.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::route::Route;
use super::sink::Sink;
use super::terms::Terms;
use crate::error::{Error, WorkerId};
use crate::mailbox::{Entrance, Pass, Refusal, Ticket, Turn};
use crate::park::Deadline;
use crate::worker::core::{Core, Envelope};
use crate::worker::current::in_worker;
use crate::worker::deadlock::{Awaited, Vigil};

/// The worker that refused a call, and why.
pub(crate) type Rejection = (Arc<Core>, Refusal);

/// Queues a call that has no terms, if that takes nothing unusual, or leaves it in `unsent`. It is
/// `try_send` with all that it can leave out left out, and nearly every job goes this way.
#[inline(always)]
pub(super) fn send_plain<R: Route, K: Sink<R::Output>>(
    core: &Arc<Core>,
    unsent: &mut Option<R>,
    sink: K,
) -> Result<Ticket, K> {
    let route = unsent.as_mut().filter(|route| route.is_plain());
    let Some(Ok(entrance)) = route.map(|route| admit(core, route, &[])) else { return Err(sink) };
    Ok(unsent.take().expect("a call is sent once").push_plain(entrance, sink))
}

/// Takes the route out of `unsent` and queues it, or leaves it there. `has_room` names the workers
/// whose capacity does not bind this call.
pub(crate) fn try_send<R: Route, K: Sink<R::Output>>(
    core: &Arc<Core>,
    unsent: &mut Option<R>,
    terms: &Terms,
    sink: K,
    has_room: &[WorkerId],
) -> Result<Ticket, Rejection> {
    let entrance = admit(core, unsent.as_mut().expect("a call is sent once"), has_room)?;
    let route = unsent.take().expect("a call is sent once");
    Ok(entrance.push(terms.lane(), K::REVOCABLE, || route.seal(terms, sink)))
}

/// Takes a place in every mailbox of the call, or in none.
#[inline(always)]
fn admit<'a, R: Route>(
    core: &'a Arc<Core>,
    route: &mut R,
    has_room: &[WorkerId],
) -> Result<Entrance<'a, Envelope>, Rejection> {
    let pass = |core: &Core| Pass { is_worker: in_worker, has_room: has_room.contains(&core.id) };
    route.reserve(core.id, &pass)?;
    let mut revisited = false;
    route.hops(&mut |hop| revisited |= hop.id == core.id);
    match core.mailbox.admit(pass(core).with_room_if(revisited)) {
        Ok(entrance) => {
            core.meter.job_queued();
            Ok(entrance)
        }
        Err(refusal) => {
            route.release();
            Err((core.clone(), refusal))
        }
    }
}

/// Queues the call if there is room, and otherwise waits for it in `waiting`.
pub(super) fn poll_send<R: Route, K: Sink<R::Output>, T>(
    core: &Arc<Core>,
    unsent: &mut Option<R>,
    terms: &Terms,
    waiting: &mut Option<Box<Waiting>>,
    cx: &mut Context<'_>,
    sink: impl Fn() -> (K, T),
) -> Poll<Result<(Ticket, T), Error>> {
    let result = loop {
        let mut has_room = &[][..];
        if let Some(waiting) = waiting {
            if let Err(error) = ready!(waiting.poll(cx)) {
                break Err(error);
            }
            has_room = &waiting.served_by;
        }
        let (sink, receiver) = sink();
        match try_send(core, unsent, terms, sink, has_room) {
            Ok(ticket) => break Ok((ticket, receiver)),
            Err((full, Refusal::Full)) => _ = Waiting::join(waiting, full, terms),
            Err((closed, refusal)) => break Err(closed.refusal(refusal)),
        }
    };
    *waiting = None;
    Poll::Ready(result)
}

/// A call that waits for room.
///
/// One that needs several mailboxes holds no place while it waits, since two such calls could each
/// hold what the other needs. It keeps its turn instead: a mailbox that has served it takes it
/// later even if it has filled again, so the call cannot starve.
pub(super) struct Waiting {
    // Dropped first: a recorded wait must not outlive its turn.
    vigil: Vigil,
    line: InLine,
    served_by: Vec<WorkerId>,
    deadline: Option<Deadline>,
}

struct InLine(Arc<Core>, Turn);

impl Drop for InLine {
    fn drop(&mut self) {
        self.0.mailbox.leave_line(self.1);
    }
}

impl Waiting {
    #[cold]
    pub(super) fn join<'a>(
        waiting: &'a mut Option<Box<Self>>,
        full: Arc<Core>,
        terms: &Terms,
    ) -> &'a mut Self {
        let mut served_by = waiting.take().map(|before| before.served_by).unwrap_or_default();
        served_by.push(full.id);
        let turn = full.mailbox.join_line(terms.lane(), in_worker());
        let deadline = terms.deadline().map(Deadline::new);
        let line = InLine(full, turn);
        waiting.insert(Box::new(Self { vigil: Vigil::default(), line, served_by, deadline }))
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let InLine(core, turn) = &self.line;
        if core.has_passed(&mut self.deadline, cx) {
            return Poll::Ready(Err(core.timeout().never_ran_if(true)));
        }
        if core.mailbox.poll_turn(*turn, cx.waker()).is_ready() {
            return Poll::Ready(Ok(()));
        }
        self.vigil.watch(cx, || Awaited::Room(core.clone(), *turn)).map(Err)
    }
}

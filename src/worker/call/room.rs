//! A place in a mailbox, waited for before there is a job to put in it.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::Call;
use super::route::Route;
use super::send::Waiting;
use super::terms::Terms;
use crate::error::Error;
use crate::mailbox::{Phase, Refusal};
use crate::reply::Reply;
use crate::worker::core::Core;
use crate::worker::current::in_worker;

#[derive(Default)]
pub(crate) struct Room {
    waiting: Option<Box<Waiting>>,
    granted: bool,
}

impl Room {
    pub(crate) fn poll(
        &mut self,
        core: &Arc<Core>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Error>> {
        let waiting = match &mut self.waiting {
            Some(waiting) => waiting,
            none => Waiting::join(none, core.clone(), &Terms::default()),
        };
        let result = ready!(waiting.poll(cx)).and_then(|()| match core.mailbox.phase() {
            Phase::Open => Ok(()),
            Phase::Inward if in_worker() => Ok(()),
            _ => Err(core.refusal(Refusal::Closed)),
        });
        self.granted = result.is_ok();
        if !self.granted {
            self.waiting = None;
        }
        Poll::Ready(result)
    }

    /// Starts `call`, in this place if it has been granted.
    pub(crate) fn fill<R: Route>(self, call: Call<'_, R>) -> Reply<R::Output> {
        let has_room = self.granted.then_some(call.core.id);
        call.start_with_room_in(has_room.as_slice())
    }
}

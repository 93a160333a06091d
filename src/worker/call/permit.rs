//! A place in a mailbox, waited for before there is a job to put in it.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::builder::Call;
use super::send::Route;
use super::waiting::Waiting;
use crate::error::Error;
use crate::reply::Reply;
use crate::worker::core::Core;
use crate::worker::current::in_worker;
use crate::worker::envelope::{CallContext, Options};
use crate::worker::mailbox::{Phase, TrySendError};

#[derive(Default)]
pub(crate) struct Permit {
    waiting: Option<Box<Waiting>>,
    granted: bool,
}

impl Permit {
    pub(crate) fn poll(
        &mut self,
        core: &Arc<Core>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Error>> {
        let waiting = match &mut self.waiting {
            Some(waiting) => waiting,
            none => Waiting::join(none, core.clone(), CallContext::empty(), Options::default()),
        };
        let result = ready!(waiting.poll(cx)).and_then(|()| match core.mailbox.phase() {
            Phase::Open => Ok(()),
            Phase::WorkersOnly if in_worker() => Ok(()),
            _ => Err(core.refusal(TrySendError::Closed)),
        });
        self.granted = result.is_ok();
        if !self.granted {
            self.waiting = None;
        }
        Poll::Ready(result)
    }

    /// Starts `call`, using the permit's place if it has been granted.
    pub(crate) fn fill<R: Route>(self, call: Call<'_, R>) -> Reply<R::Output> {
        let admitted = self.granted.then_some(call.core.id);
        call.start_admitted(admitted.as_slice())
    }
}

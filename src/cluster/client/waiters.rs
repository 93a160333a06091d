//! Where the result of a call to an entity goes, and what watches its deadline.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use crate::Hive;
use crate::cluster::model::codec::RemoteValue;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::wire::Step;
use crate::cluster::router::{CallResult, Waiter};
use crate::cluster::runner::Node;
use crate::error::{Error, ErrorKind};
use crate::park::Deadline;
use crate::reply::{CallMonitor, ReplySender};

pub(super) struct ForOutput<O> {
    pub(super) sender: ReplySender<O>,
    /// The job whose output this is.
    pub(super) last: Step,
    pub(super) hive: Hive,
}

impl<O: RemoteValue + Send> Waiter for ForOutput<O> {
    fn finish(self: Box<Self>, result: CallResult) {
        let Self { sender, last, hive } = *self;
        let decoded = result.and_then(|output| {
            O::__decode(&mut &output[..]).map_err(|error| {
                let problem = format!("the output of `{}` does not decode: {error}", last.method);
                Failure::new(ErrorKind::Invalid, &last.entity, problem).may_have_run_if(true)
            })
        });
        sender.send(decoded.map_err(|failure| hive.failure(failure.into())));
    }
}

pub(super) struct ForTell {
    /// Learns whether the call was sent. Any later failure is a dead letter.
    pub(super) sender: Option<ReplySender<()>>,
    pub(super) hive: Hive,
}

impl Waiter for ForTell {
    fn sent(&mut self) {
        self.sender.take().into_iter().for_each(|sender| sender.send(Ok(())));
    }

    fn finish(self: Box<Self>, result: CallResult) {
        let result = result.map(drop).map_err(|failure| self.hive.failure(failure.into()));
        self.sender.into_iter().zip([result]).for_each(|(sender, result)| sender.send(result));
    }
}

pub(super) struct Monitor {
    pub(super) node: Arc<Node>,
    pub(super) id: u64,
    pub(super) deadline: Deadline,
}

impl CallMonitor for Monitor {
    fn poll_wait_error(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        ready!(self.deadline.poll(Some(&self.node.runtime), cx));
        let failure = self.node.router.give_up(self.id, ErrorKind::Timeout);
        failure.map_or(Poll::Pending, |failure| Poll::Ready(failure.into()))
    }

    fn cancel(&mut self) -> Option<Error> {
        self.node.router.give_up(self.id, ErrorKind::Cancelled).map(Error::from)
    }
}

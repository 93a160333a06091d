//! A call that has arrived, and the way of its answer back to where it came from.

use std::sync::Arc;

use tokio::sync::mpsc::UnboundedSender;
use tracing::Span;

use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::{EntityId, MemberId};
use crate::cluster::model::lease::Lease;
use crate::cluster::model::wire::{Call, Frame};
use crate::cluster::router::{Admission, CallResult, Router, Waiter};

/// What the host's task is told, apart from the calls of members.
pub(crate) enum Event {
    /// Something has changed about this entity.
    Look(Arc<EntityId>),
    Due(Box<StoredCall>, Box<Call>),
}

pub(crate) struct Incoming {
    pub(super) from: Origin,
    /// Its place among all arrivals.
    pub(super) arrival: u64,
    pub(super) call: Box<Call>,
}

pub(super) enum Origin {
    Member(MemberId),
    Store(Box<StoredCall>),
}

/// A reminder or a durable tell.
#[derive(Clone)]
pub(crate) struct StoredCall {
    pub(super) id: i64,
    pub(super) reminder: Option<String>,
    /// The period of a reminder that repeats, and when it is next due.
    pub(super) repeat: Option<(i64, i64)>,
    pub(super) failures: u32,
}

/// A stored call is no longer in the host's hands. It has failed, if there is a failure, and
/// otherwise has run or been handed back.
pub(super) type Delivered = (StoredCall, Option<Failure>);

/// The result of a job that has run.
pub(super) type HeldReply = (Incoming, CallResult);

#[derive(Clone)]
pub(super) struct Answers {
    pub(super) lease: Arc<Lease>,
    pub(super) router: Arc<Router>,
    pub(super) delivered: UnboundedSender<Delivered>,
}

impl Answers {
    pub(super) fn send(&self, incoming: &Incoming, frame: Frame) {
        match (&incoming.from, frame) {
            (Origin::Member(member), frame) => self.router.answer(&self.lease, *member, frame),
            (Origin::Store(_), Frame::Ran { .. }) => {}
            (Origin::Store(stored), Frame::Failed { failure, .. }) => {
                _ = self.delivered.send(((**stored).clone(), Some(failure)))
            }
            (Origin::Store(stored), _) => _ = self.delivered.send(((**stored).clone(), None)),
        }
    }

    pub(super) fn fail(&self, incoming: &Incoming, failure: Failure) {
        self.send(incoming, Frame::Failed { id: incoming.call.id, failure });
    }

    /// Fails calls whose jobs have run.
    pub(super) fn fail_all(&self, replies: Vec<HeldReply>, failure: &Failure) {
        replies
            .iter()
            .for_each(|(incoming, _)| self.fail(incoming, failure.clone().may_have_run_if(true)));
    }

    pub(super) fn finish_all(&self, replies: Vec<HeldReply>) {
        replies.into_iter().for_each(|(incoming, result)| self.finish(incoming, result));
    }

    /// Gives a job's result to its caller, or its output to the call's next step.
    pub(super) fn finish(&self, mut incoming: Incoming, result: CallResult) {
        let id = incoming.call.id;
        let (output, caller) = match (result, &incoming.from) {
            (Err(failure), _) => return self.fail(&incoming, failure),
            (Ok(output), Origin::Member(caller)) if !incoming.call.steps.is_empty() => {
                (output, *caller)
            }
            (Ok(output), _) => return self.send(&incoming, Frame::Output { id, output }),
        };
        let now = self.lease.clock.now();
        if !self.lease.holds_at(now) {
            return;
        }
        self.send(&incoming, Frame::Ran { id });
        let step = incoming.call.steps.remove(0);
        let span =
            Some(Span::current()).filter(|span| incoming.call.trace.is_some() && !span.is_none());
        let (entity, method) = (step.entity, step.method);
        let next = Call { entity, method, input: output, from_job: true, span, ..*incoming.call };
        let waiter = Box::new(NextStep { answers: self.clone(), caller, id });
        if let Err((failure, waiter)) = self.router.submit(next, waiter, Admission::Waits, now) {
            waiter.finish(Err(failure));
        }
    }
}

/// Passes the result of a forwarded output back to the member that made the call `id`.
struct NextStep {
    answers: Answers,
    caller: MemberId,
    id: u64,
}

impl Waiter for NextStep {
    fn finish(self: Box<Self>, result: CallResult) {
        let frame = match result {
            Ok(output) => Frame::Output { id: self.id, output },
            Err(failure) => Frame::Failed { id: self.id, failure: failure.may_have_run_if(true) },
        };
        self.answers.router.answer(&self.answers.lease, self.caller, frame);
    }
}

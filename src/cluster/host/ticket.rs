//! Follows one call through its entity's mailbox, and sees that it gets exactly one answer.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use bytes::Bytes;
use tracing::Span;

use super::context::{EntityContext, Incoming, Shared};
use crate::cluster::model::codec::{Encoder, RemoteValue};
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::MemberId;
use crate::cluster::model::wire::{Call, Frame};
use crate::cluster::router::{Admission, CallResult, Waiter};
use crate::error::{Error, ErrorKind};
use crate::worker::{Responder, RunningJobId};

pub(super) struct Ticket {
    context: Arc<EntityContext>,
    /// Taken by the answer.
    incoming: Option<Incoming>,
    job: Cell<Option<RunningJobId>>,
    is_deferred: bool,
}

impl Ticket {
    pub(super) fn new(context: Arc<EntityContext>, incoming: Incoming) -> Self {
        context.queued.fetch_add(1, SeqCst);
        Self { context, incoming: Some(incoming), job: Cell::new(None), is_deferred: false }
    }

    fn incoming(&self) -> &Incoming {
        self.incoming.as_ref().expect("it is taken only by the answer, which ends the ticket")
    }

    fn fail(&self, incoming: &Incoming, failure: Failure) {
        self.context.shared.fail(incoming, failure.may_have_run_if(self.job.get().is_some()));
    }

    fn succeed(&self, mut incoming: Incoming, output: Bytes) {
        let (shared, id) = (&self.context.shared, incoming.call.id);
        if incoming.call.steps.is_empty() {
            return shared.answer(&incoming, Frame::Output { id, output });
        }
        let now = shared.lease.clock.now();
        if !shared.lease.holds_at(now) {
            return;
        }
        shared.answer(&incoming, Frame::Ran { id });
        let step = incoming.call.steps.remove(0);
        let span = incoming.call.trace.as_ref().map(|_| Span::current());
        let (entity, method) = (step.entity, step.method);
        let next = Call { entity, method, input: output, from_job: true, span, ..*incoming.call };
        let waiter = NextStep { shared: shared.clone(), caller: incoming.from, id };
        if let Err((failure, waiter)) =
            shared.router.submit(next, Box::new(waiter), Admission::Waits, now)
        {
            waiter.finish(Err(failure));
        }
    }

    /// Ends what the job passes on to its calls.
    fn forget_job(&self) {
        let mut jobs = self.context.jobs.lock();
        jobs.inherited.retain(|(job, ..)| Some(*job) != self.job.get());
    }
}

impl<O: RemoteValue> Responder<O> for Ticket {
    fn begin(&self, job: RunningJobId) -> bool {
        let (context, call) = (&self.context, &self.incoming().call);
        // The worker has asked its gate, but a concurrent job may have waited for its limit since.
        if job.is_concurrent && !context.shared.lease.holds() {
            return false;
        }
        self.job.set(Some(job));
        context.has_run_a_call.store(true, Relaxed);
        if !call.waits.is_empty() || call.trace.is_some() {
            context.jobs.lock().inherited.push((job, call.waits.clone(), call.trace.clone()));
        }
        true
    }

    fn defer(&mut self) {
        if std::mem::replace(&mut self.is_deferred, true) {
            return;
        }
        let (context, incoming) = (&self.context, self.incoming());
        context.shared.answer(incoming, Frame::Ran { id: incoming.call.id });
        self.forget_job();
        context.deferred.fetch_add(1, SeqCst);
        context.queued.fetch_sub(1, SeqCst);
    }

    fn wants_output(&self) -> bool {
        let call = &self.incoming().call;
        !call.tell || !call.steps.is_empty()
    }

    fn respond(mut self, result: Result<O, Error>) {
        let wants_output = Responder::<O>::wants_output(&self);
        let Some(incoming) = self.incoming.take() else { return };
        let (entity, limit) = (&self.context.entity, self.context.shared.settings.max_message);
        let output = match result {
            Ok(output) if wants_output => Encoder::new().argument(&output).finish(
                limit,
                entity,
                &incoming.call.method,
                "output",
            ),
            Ok(_) => Ok(Bytes::new()),
            Err(error) if error.kind() == ErrorKind::Terminated && self.job.get().is_none() => {
                let failure = Failure::of_worker(entity, &error);
                return self.context.jobs.lock().returned.push((incoming, failure));
            }
            Err(error) => Err(Failure::of_worker(entity, &error)),
        };
        match output {
            Ok(output) => self.succeed(incoming, output),
            Err(failure) => self.fail(&incoming, failure),
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let (context, now) = (&self.context, self.context.shared.lease.clock.now());
        if let Some(incoming) = &self.incoming {
            let (kind, problem) = if incoming.call.deadline <= now {
                (ErrorKind::Timeout, "the call's deadline passed")
            } else {
                (ErrorKind::Aborted, "the job was dropped without a result")
            };
            self.fail(incoming, Failure::new(kind, &context.entity, problem));
        }
        if !self.is_deferred {
            self.forget_job();
        }
        context.last_used.store(now, Relaxed);
        let count = if self.is_deferred { &context.deferred } else { &context.queued };
        if count.fetch_sub(1, SeqCst) == 1 {
            context.notify_if_watched();
        }
    }
}

/// Passes the result of a forwarded output back to the member that made the call `id`.
struct NextStep {
    shared: Arc<Shared>,
    caller: MemberId,
    id: u64,
}

impl Waiter for NextStep {
    fn finish(self: Box<Self>, result: CallResult) {
        let frame = match result {
            Ok(output) => Frame::Output { id: self.id, output },
            Err(failure) => Frame::Failed { id: self.id, failure: failure.may_have_run_if(true) },
        };
        self.shared.router.answer(&self.shared.lease, self.caller, frame);
    }
}

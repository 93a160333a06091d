//! Follows one call through its entity's mailbox, and sees that it gets exactly one answer.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use bytes::Bytes;

use super::answers::Incoming;
use super::context::EntityContext;
use crate::cluster::model::codec::{Encoder, RemoteValue};
use crate::cluster::model::failure::Failure;
use crate::cluster::model::wire::Frame;
use crate::cluster::router::CallResult;
use crate::error::{Error, ErrorKind};
use crate::worker::{JobGate, Responder, RunningJobId, Silent, current};

pub(super) struct Ticket {
    context: Arc<EntityContext>,
    /// Taken by the answer.
    incoming: Option<Incoming>,
    /// The job takes `&self`.
    only_reads: bool,
    job: Cell<Option<RunningJobId>>,
    /// The result that a durable entity has for a call which has run before.
    known_result: Cell<Option<CallResult>>,
    is_deferred: bool,
}

impl Ticket {
    pub(super) fn new(context: Arc<EntityContext>, incoming: Incoming, only_reads: bool) -> Self {
        context.queued.fetch_add(1, SeqCst);
        let (job, known_result) = Default::default();
        Self {
            context,
            incoming: Some(incoming),
            only_reads,
            job,
            known_result,
            is_deferred: false,
        }
    }

    fn incoming(&self) -> &Incoming {
        self.incoming.as_ref().expect("it is taken only by the answer, which ends the ticket")
    }

    fn fail(&self, incoming: &Incoming, failure: Failure) {
        self.context
            .shared
            .answers
            .fail(incoming, failure.may_have_run_if(self.job.get().is_some()));
    }

    /// Answers now or, for a durable entity, once the state that the job saw is committed.
    fn finish(&self, incoming: Incoming, result: CallResult, is_noted: bool) {
        let Some(durable) = &self.context.durable else {
            return self.context.shared.answers.finish(incoming, result);
        };
        let refused = durable.lock().hold((incoming, result), is_noted);
        if let Some((incoming, _)) = refused {
            let problem = "it stopped before its state was stored";
            self.fail(&incoming, Failure::new(ErrorKind::Aborted, &self.context.entity, problem));
        } else if let Some(worker) = current().filter(|_| self.is_deferred) {
            // No job may be running now, so queue one whose end lets the reply go.
            let _ = worker.call((), |_, ()| ()).urgent().force_tell_with(Silent);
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
        let (context, incoming) = (&self.context, self.incoming());
        // The worker has asked its gate, but a concurrent job may have waited for its limit since.
        if job.is_concurrent && !context.is_open() {
            return false;
        }
        context.has_run_a_call.store(true, Relaxed);
        if let Some(durable) = &context.durable
            && let Some(known) = durable.lock().begin(
                incoming,
                self.only_reads,
                job.is_concurrent,
                context.shared.store.rough_time(),
            )
        {
            self.known_result.set(Some(known));
            return false;
        }
        self.job.set(Some(job));
        let call = &incoming.call;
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
        context.shared.answers.send(incoming, Frame::Ran { id: incoming.call.id });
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
        let (entity, call) = (&self.context.entity, &incoming.call);
        let result = match result {
            // A later call with the same key may want the output.
            Ok(output) if wants_output || call.idempotency_key.is_some() => {
                let limit = self.context.shared.settings.max_message;
                let encoded =
                    Encoder::new().argument(&output).finish(limit, entity, &call.method, "output");
                encoded.map_err(|failure| failure.may_have_run_if(true))
            }
            Ok(_) => Ok(Bytes::new()),
            Err(error) if error.kind() == ErrorKind::Terminated && self.job.get().is_none() => {
                let failure = Failure::of_worker(entity, &error);
                return self.context.jobs.lock().returned.push((incoming, failure));
            }
            Err(error) => return self.fail(&incoming, Failure::of_worker(entity, &error)),
        };
        self.finish(incoming, result, !self.only_reads);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let now = self.context.shared.lease.clock.now();
        match (self.incoming.take(), self.known_result.take()) {
            (None, _) => {}
            (Some(incoming), Some(known)) => self.finish(incoming, known, false),
            (Some(incoming), None) => {
                let (kind, problem) = if incoming.call.deadline <= now {
                    (ErrorKind::Timeout, "the call's deadline passed")
                } else {
                    (ErrorKind::Aborted, "the job was dropped without a result")
                };
                self.fail(&incoming, Failure::new(kind, &self.context.entity, problem));
            }
        }
        if !self.is_deferred {
            self.forget_job();
        }
        let context = &self.context;
        context.last_used.store(now, Relaxed);
        let count = if self.is_deferred { &context.deferred } else { &context.queued };
        if count.fetch_sub(1, SeqCst) == 1 {
            context.notify_if_watched();
        }
    }
}

//! Turning a call that has arrived into a job in its entity's mailbox.

use std::any::TypeId;
use std::fmt;
use std::sync::Arc;

use tracing::Span;

use super::answers::Incoming;
use super::context::EntityContext;
use super::ticket::Ticket;
use crate::Actor;
use crate::cluster::model::codec::{Decoder, RemoteValue};
use crate::cluster::model::failure::Failure;
use crate::error::ErrorKind;
use crate::worker::{Call, Route};

/// One remote job of the entity `A`, as `#[jobs(remote)]` lists it.
pub struct RemoteJob<A: Actor> {
    pub(crate) name: &'static str,
    /// The type of the job's method on the entity's reference, by which `resume_on` finds `name`.
    pub(crate) method: TypeId,
    /// The job takes `&self`.
    pub(super) only_reads: bool,
    pub(super) send: fn(&A::Handle, Request<'_>),
}

impl<A: Actor> RemoteJob<A> {
    #[doc(hidden)]
    pub fn new<F: 'static>(
        name: &'static str,
        _method: F,
        only_reads: bool,
        send: fn(&A::Handle, Request<'_>),
    ) -> Self {
        Self { name, method: TypeId::of::<F>(), only_reads, send }
    }
}

impl<A: Actor> fmt::Debug for RemoteJob<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// A call, and the entity that it is for.
pub struct Request<'a> {
    pub(super) context: &'a Arc<EntityContext>,
    pub(super) incoming: Incoming,
    pub(super) only_reads: bool,
}

impl Request<'_> {
    /// `job` decodes the arguments, and addresses the job to the actor.
    pub fn send<'h, O: RemoteValue + Send + 'static, R: Route<Output = O>>(
        mut self,
        job: impl FnOnce(&mut Decoder<'_>) -> Result<Call<'h, R>, String>,
    ) {
        let mut arguments = Decoder::new(&self.incoming.call.input);
        let job = match job(&mut arguments).and_then(|job| arguments.finish().map(|()| job)) {
            Ok(job) => job,
            Err(error) => {
                let problem = format!(
                    "the input of `{}` does not decode: {error}",
                    self.incoming.call.method
                );
                return self.refuse(&problem);
            }
        };
        let _entered = self.span().map(Span::entered);
        let deadline = self.context.shared.lease.clock.instant(self.incoming.call.deadline);
        job.send_to(Ticket::new(self.context.clone(), self.incoming, self.only_reads), deadline);
    }

    pub(super) fn refuse(self, problem: &str) {
        let failure = Failure::new(ErrorKind::Invalid, &self.context.entity, problem);
        self.context.shared.answers.fail(&self.incoming, failure);
    }

    /// The caller's own span, or one that continues its trace from another process.
    fn span(&mut self) -> Option<Span> {
        let call = &mut self.incoming.call;
        let trace = call.trace.as_deref()?;
        call.span.clone().or_else(|| {
            let (kind, key, method) = (&*call.entity.kind, &*call.entity.key, &*call.method);
            let span = tracing::info_span!(target: "workhive", parent: None, "entity", kind, key, method, trace);
            if let Some((_, extract)) = &self.context.shared.settings.propagation {
                // A panic has been printed, and must not end the host's task.
                let _ = crate::error::catch(|| extract(&span, trace));
            }
            Some(span)
        })
    }
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request({})", self.context.entity)
    }
}

//! A registered kind of entity: how to start one, and how to give it a call.

use std::collections::HashMap;
use std::future::ready;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use super::answers::{Incoming, Origin};
use super::context::EntityContext;
use super::load::Storage;
use super::request::{RemoteJob, Request};
use super::stored::StateCodec;
use crate::actor::HostImpl;
use crate::worker::{AnyWorker, Factory, Hooks, JobGate, SpawnSpec};
use crate::{Actor, OnPanic, Worker};

pub(crate) struct Kind {
    pub(crate) name: &'static str,
    /// How many of its entities live in this process.
    pub(crate) alive: AtomicUsize,
    /// `None` unless it is durable.
    pub(super) codec: Option<StateCodec>,
    pub(super) spawner: Box<dyn Spawner>,
}

pub(super) trait Spawner: Send + Sync {
    fn spawn(&self, name: &'static str, context: &Arc<EntityContext>) -> Box<dyn Started>;
}

/// A running actor, whatever its type.
pub(super) trait Started: Send {
    fn worker(&self) -> &AnyWorker;

    fn send(&self, context: &Arc<EntityContext>, incoming: Incoming);
}

pub(crate) struct Registered<A: Actor> {
    factory: Box<dyn Fn(&str) -> A + Send + Sync>,
    jobs: HashMap<&'static str, RemoteJob<A>>,
    storage: Option<Storage<A>>,
}

impl<A: Actor> Registered<A> {
    pub(crate) fn kind(
        name: &'static str,
        factory: impl Fn(&str) -> A + Send + Sync + 'static,
        jobs: Vec<RemoteJob<A>>,
        storage: Option<Storage<A>>,
    ) -> Kind {
        let jobs = jobs.into_iter().map(|job| (job.name, job)).collect();
        let codec = storage.as_ref().map(|storage| storage.codec);
        let spawner = Box::new(Arc::new(Self { factory: Box::new(factory), jobs, storage }));
        Kind { name, alive: AtomicUsize::new(0), codec, spawner }
    }
}

impl<A: Actor> Spawner for Arc<Registered<A>> {
    fn spawn(&self, name: &'static str, context: &Arc<EntityContext>) -> Box<dyn Started> {
        let (registered, entity) = (self.clone(), context.entity.clone());
        let mut spec =
            SpawnSpec::new(Factory::Many(Box::new(move || (registered.factory)(&entity.key))));
        spec.job_gate = Some(context.clone());
        // Without the lease another process may have started the entity, and a hook that saves or
        // sets up would then undo that one's work.
        spec.hooks = (A::__HAS_HOOKS || self.storage.is_some()).then_some(Hooks {
            start: |actor: &mut A| {
                if has_lease() { Box::pin(actor.on_start()) } else { Box::pin(ready(Ok(()))) }
            },
            stop: |actor, exit| {
                if has_lease() { Box::pin(actor.on_stop(exit)) } else { Box::pin(ready(Ok(()))) }
            },
            panic: |actor, error| {
                if has_lease() {
                    Box::pin(actor.after_panic(error))
                } else {
                    Box::pin(ready(Ok(())))
                }
            },
        });
        let mut settings = A::settings().or(Worker::builder().name(name));
        if let (Some(storage), Some(hooks)) = (&self.storage, &mut spec.hooks) {
            hooks.start = storage.start;
            // The next actor loads the state as it was before the panic.
            settings = settings.on_panic(OnPanic::Stop);
        }
        let worker = A::Host::spawn_worker(settings, spec);
        Box::new(Running {
            registered: self.clone(),
            worker: worker.clone().into(),
            handle: worker.into(),
        })
    }
}

fn has_lease() -> bool {
    EntityContext::current().is_some_and(|context| context.is_open())
}

struct Running<A: Actor> {
    registered: Arc<Registered<A>>,
    worker: AnyWorker,
    handle: A::Handle,
}

impl<A: Actor> Started for Running<A> {
    fn worker(&self) -> &AnyWorker {
        &self.worker
    }

    fn send(&self, context: &Arc<EntityContext>, incoming: Incoming) {
        let job = self.registered.jobs.get(&*incoming.call.method);
        let call = &incoming.call;
        let needs_storage = call.is_repeat()
            || call.idempotency_key.is_some()
            || matches!(incoming.from, Origin::Store(_));
        let request =
            Request { context, incoming, only_reads: job.is_some_and(|job| job.only_reads) };
        match job {
            _ if needs_storage && context.durable.is_none() => {
                request.refuse("its owner does not have it as durable, and so cannot tell whether this call has run");
            }
            Some(job) => (job.send)(&self.handle, request),
            None => {
                let method = request.incoming.call.method.escape_debug();
                let problem =
                    format!("its owner has no remote job `{method}`, and may run another version");
                request.refuse(&problem);
            }
        }
    }
}

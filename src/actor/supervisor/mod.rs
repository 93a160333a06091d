//! Restarting actors that fail.
//!
//! A restart happens inside the child's own event loop, so its handle, name and mailbox stay as
//! they are. Before it builds each state, the child waits at a gate ([`child`]). The supervisor is
//! itself an [`actor`], which keeps a table of its [`children`] and opens their gates as its
//! [`policy`] says.

mod actor;
mod child;
mod children;
mod policy;

use std::sync::Arc;
use std::{fmt, time::Duration};

pub use policy::{ChildSpec, Strategy, SupervisorBuilder};

use self::actor::SupervisorActor;
use self::child::ChildGate;
use self::children::Children;
use super::traits::{Actor, spawn_with_hooks};
use crate::worker::{AnyWorker, Core, Factory, OnPanic, SpawnSpec, Stopped, Terminate, Worker};

/// Gives failed actors a new state from their factory. A child keeps its handle, its name and its
/// queued jobs; only the job that failed is lost.
///
/// A supervisor keeps no child alive, and lives for as long as it has a handle or a child.
///
/// ```
/// use workhive::{Actor, OnTask, Supervisor, Worker};
///
/// #[derive(Default)]
/// struct Parser(u32);
///
/// impl Actor for Parser {
///     type Handle = Worker<Self>;
///     type Host = OnTask;
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let supervisor = Supervisor::builder().spawn();
/// let parser = supervisor.supervise(Parser::default);
///
/// let bad = parser.execute("x", |parser, text| parser.0 = text.parse().unwrap());
/// let good = parser.execute("7", |parser, text| parser.0 = text.parse().unwrap());
/// assert!(bad.await.is_err());
/// good.await?;
/// assert_eq!(parser.info().restarts(), 1);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Supervisor {
    worker: AnyWorker,
    children: Arc<Children>,
}

impl Supervisor {
    /// Starts the settings for a supervisor.
    pub fn builder() -> SupervisorBuilder {
        SupervisorBuilder::new()
    }

    /// Starts a [permanent](ChildSpec::permanent) child. Jobs can be sent at once.
    ///
    /// # Panics
    ///
    /// If the actor runs on a thread, and has `in_place` or the system cannot start one.
    #[must_use = "a supervisor keeps no child alive, so this one stops with its last handle"]
    #[track_caller]
    pub fn supervise<A: Actor>(&self, factory: impl FnMut() -> A + Send + 'static) -> A::Handle {
        self.supervise_as(ChildSpec::permanent(), factory)
    }

    /// As [`supervise`](Self::supervise), on the terms of `child`.
    ///
    /// # Panics
    ///
    /// If the actor runs on a thread, and has `in_place` or the system cannot start one.
    #[must_use = "a supervisor keeps no child alive, so this one stops with its last handle"]
    #[track_caller]
    pub fn supervise_as<A: Actor>(
        &self,
        child: ChildSpec,
        factory: impl FnMut() -> A + Send + 'static,
    ) -> A::Handle {
        let (gate, entry_for) = ChildGate::new(self.clone(), &child);
        let mut spec = SpawnSpec::new(Factory::Many(Box::new(factory)));
        spec.gate = Some(Box::new(gate));
        // Even a zero-sized actor restarts, since its hooks may hold what has gone wrong.
        let settings =
            child.settings.or(A::settings()).or(Worker::builder().on_panic(OnPanic::Restart));
        let _entered = self.core().hive.runtime.enter();
        let worker = spawn_with_hooks(settings, spec);
        self.children.insert(self.core(), entry_for(worker.core().clone()));
        worker.into()
    }

    /// Stops the children as `how` says, one by one and the newest first, and then the supervisor.
    /// So it takes the sum of their stops, unless they
    /// [stop together](SupervisorBuilder::stop_together). It takes effect now, whether or not the
    /// future is awaited.
    pub fn terminate(&self, how: Terminate) -> Stopped {
        self.worker.terminate(how)
    }

    /// Waits for the supervisor to end, without keeping it alive.
    #[must_use = "this only waits; `terminate` stops the supervisor"]
    pub fn stopped(&self) -> Stopped {
        self.worker.stopped()
    }

    /// The supervisor as a worker: for its id, name and info, or to [`watch`](Worker::watch) it.
    /// Send it no jobs, since no child restarts while one runs.
    pub fn worker(&self) -> &AnyWorker {
        &self.worker
    }

    fn core(&self) -> &Arc<Core> {
        self.worker.core()
    }
}

impl SupervisorBuilder {
    /// Starts a supervisor that answers to nobody. If its children fail too often, it stops them
    /// and ends with [`Exit::Failed`](crate::Exit::Failed).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[must_use = "a supervisor without a handle or a child stops"]
    #[track_caller]
    pub fn spawn(self) -> Supervisor {
        let (children, factory) = SupervisorActor::factory(self.policy);
        Supervisor { worker: self.settings.spawn_actor_with(factory).into(), children }
    }

    /// Starts a supervisor as a child of `parent`. If its own children fail too often, it
    /// escalates: it ends their states and fails. When `parent` restarts it, it restarts them, with
    /// their handles and queued jobs.
    #[must_use = "a supervisor without a handle or a child stops"]
    pub fn spawn_under(self, parent: &Supervisor) -> Supervisor {
        let (children, factory) = SupervisorActor::factory(self.policy);
        // A nested supervisor needs no stop time-out: those of its children bound its stop.
        let child = ChildSpec::permanent().stop_timeout(Duration::MAX).settings(self.settings);
        Supervisor { worker: parent.supervise_as(child, factory).into(), children }
    }
}

impl fmt::Debug for Supervisor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Supervisor({})", self.core().label())
    }
}

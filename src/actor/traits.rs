//! The `Actor`, `Handle` and `Host` traits, and spawning an actor.

use std::any::{TypeId, type_name};
use std::future::ready;
use std::sync::Arc;

use crate::error::{BoxError, Error};
use crate::worker::{
    AnyWorker, Core, Exit, Factory, Hooks, SpawnSpec, Worker, WorkerBuilder, with_current,
};

/// A worker's state that brings its own settings, hooks and type of handle.
///
/// [`#[derive(Actor)]`](macro@crate::Actor) writes the implementation. By hand it is:
///
/// ```
/// use workhive::{Actor, BoxError, WorkerBuilder, Exit, OnTask, Worker};
///
/// struct Counter(u64);
///
/// impl Actor for Counter {
///     type Handle = Worker<Self>;
///     type Host = OnTask;
///
///     fn settings() -> WorkerBuilder {
///         Worker::builder().capacity(1024)
///     }
///
///     async fn on_stop(&mut self, exit: &Exit) -> Result<(), BoxError> {
///         println!("stopping at {}, because {exit}", self.0);
///         Ok(())
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let counter = Counter(40).spawn();
/// assert_eq!(counter.call(2, |counter, n| counter.0 + n).await?, 42);
/// # Ok(()) }
/// ```
///
/// A state that is not `Send` cannot be held by a `Send` future. Its hooks do their work first and
/// return [`ready`].
pub trait Actor: Sized + 'static {
    /// What spawning gives: `Worker<Self>`, or a newtype of it with a method for each job.
    type Handle: Handle<State = Self>;

    /// Where it runs: [`OnTask`] or [`OnThread`].
    type Host: Host<Self>;

    /// The derive sets this to `false` for an actor without hooks, which then needs no memory for
    /// them.
    #[doc(hidden)]
    const __HAS_HOOKS: bool = true;

    /// Its name, capacity and other settings, unless it is spawned with different ones.
    fn settings() -> WorkerBuilder {
        Worker::builder()
    }

    /// Runs before the first job of each state. If it fails, the actor ends with [`Exit::Failed`],
    /// or its supervisor tries again, and the stop hook does not run.
    fn on_start(&mut self) -> impl Future<Output = Result<(), BoxError>> + Send {
        ready(Ok(()))
    }

    /// Runs before each started state is dropped, also after a panic, when the state may be half
    /// changed. If the runtime shuts down under the actor, it does not run on a task, and on a
    /// thread it gets no further than its first await.
    fn on_stop(&mut self, _exit: &Exit) -> impl Future<Output = Result<(), BoxError>> + Send {
        ready(Ok(()))
    }

    /// Runs after a job has panicked, before the [`OnPanic`](crate::OnPanic) policy applies. If it
    /// fails, the state ends even under `Resume`.
    fn after_panic(&mut self, _error: &Error) -> impl Future<Output = Result<(), BoxError>> + Send {
        ready(Ok(()))
    }

    /// Starts the actor. Jobs can be sent at once, and wait for the start hook.
    ///
    /// # Panics
    ///
    /// As [`WorkerBuilder::spawn_actor`].
    #[must_use = "an actor stops when its last handle is dropped"]
    #[track_caller]
    fn spawn(self) -> Self::Handle
    where
        Self: Send,
    {
        Worker::builder().spawn_actor(self)
    }

    /// Starts the actor from a factory, which runs where the actor does. That suits a state that is
    /// not `Send`, and [`OnPanic::Restart`](crate::OnPanic::Restart).
    ///
    /// # Panics
    ///
    /// As [`WorkerBuilder::spawn_actor_with`].
    #[must_use = "an actor stops when its last handle is dropped"]
    #[track_caller]
    fn spawn_with(factory: impl FnMut() -> Self + Send + 'static) -> Self::Handle {
        Worker::builder().spawn_actor_with(factory)
    }

    /// The actor's own handle. It is a strong one: kept in the state, it keeps the actor alive.
    ///
    /// # Panics
    ///
    /// Outside this actor's jobs and hooks.
    #[track_caller]
    fn myself(&self) -> Self::Handle {
        Worker::of(&own_core::<Self>("myself")).into()
    }

    /// Ends this state after the running job, with [`Exit::Quit`]. A permanent child of a
    /// supervisor gets a new state; any other actor stops, and its queued jobs fail.
    ///
    /// # Panics
    ///
    /// Outside this actor's jobs and hooks.
    #[track_caller]
    fn quit(&self) {
        own_core::<Self>("quit").quit(None);
    }

    /// As [`quit`](Self::quit), but with [`Exit::Failed`], which a supervisor treats like a panic.
    ///
    /// # Panics
    ///
    /// Outside this actor's jobs and hooks.
    #[track_caller]
    fn quit_with(&self, error: impl Into<BoxError>) {
        own_core::<Self>("quit_with").quit(Some(error.into()));
    }
}

/// The worker of the running job or hook. Panics, naming `method`, unless that worker is an `A`.
#[track_caller]
fn own_core<A: 'static>(method: &str) -> Arc<Core> {
    match with_current(Arc::clone) {
        Some(core) if core.state_type_id() == TypeId::of::<A>() => core,
        _ => {
            panic!("`{method}` works only inside a job or hook of the actor `{}`", type_name::<A>())
        }
    }
}

/// A strong handle: a [`Worker`], or a newtype of one.
pub trait Handle:
    From<Worker<Self::State>> + AsRef<Worker<Self::State>> + Clone + Send + Sync + 'static
{
    /// The worker's state.
    type State: 'static;
}

impl<S: 'static> Handle for Worker<S> {
    type State = S;
}

impl Handle for AnyWorker {
    type State = ();
}

/// Where an actor of type `A` can run. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "the actor `{A}` cannot be hosted by `{Self}`",
    label = "an actor on a task must be `Send`",
    note = "if its state cannot be `Send`, add `#[actor(thread)]`, or `type Host = OnThread` by hand, and start it with `spawn_with`"
)]
#[expect(private_bounds, reason = "the supertrait seals this one and hides its workings")]
pub trait Host<A>: HostImpl<A> {}

/// The private half of [`Host`].
pub(crate) trait HostImpl<A> {
    const IS_TASK: bool;

    #[track_caller]
    fn spawn_worker(settings: WorkerBuilder, spec: Box<SpawnSpec<A>>) -> Worker<A>;
}

/// The actor is a tokio task. Its state is `Send`, and its jobs must not block.
#[derive(Debug)]
pub enum OnTask {}

/// The actor has an OS thread of its own. Its jobs may block, and its state need not be `Send`.
#[derive(Debug)]
pub enum OnThread {}

#[diagnostic::do_not_recommend]
impl<A: Send + 'static> Host<A> for OnTask {}

impl<A: Send + 'static> HostImpl<A> for OnTask {
    const IS_TASK: bool = true;

    fn spawn_worker(settings: WorkerBuilder, spec: Box<SpawnSpec<A>>) -> Worker<A> {
        settings.spawn_task_worker(None, Some(spec))
    }
}

impl<A: 'static> Host<A> for OnThread {}

impl<A: 'static> HostImpl<A> for OnThread {
    const IS_TASK: bool = false;

    fn spawn_worker(settings: WorkerBuilder, spec: Box<SpawnSpec<A>>) -> Worker<A> {
        match settings.spawn_thread_worker(spec) {
            Ok(worker) => worker,
            Err(error) => panic!("{error}"),
        }
    }
}

impl WorkerBuilder {
    /// Starts an actor with these settings in place of its own. It keeps those that are not set
    /// here.
    ///
    /// # Panics
    ///
    /// If it runs on a task and this is outside a tokio runtime, if it runs on a thread and has
    /// `in_place` or the system cannot start one, or with
    /// [`OnPanic::Restart`](crate::OnPanic::Restart), which needs a factory.
    #[must_use = "an actor stops when its last handle is dropped"]
    #[track_caller]
    pub fn spawn_actor<A: Actor + Send>(self, actor: A) -> A::Handle {
        let settings = self.or(A::settings());
        if A::Host::IS_TASK {
            let spec = A::__HAS_HOOKS.then(|| with_hooks(SpawnSpec::new(Factory::None)));
            return settings.spawn_task_worker(Some(actor), spec).into();
        }
        spawn_with_hooks(settings, SpawnSpec::new(Factory::Once(Box::new(|| actor)))).into()
    }

    /// As [`spawn_actor`](Self::spawn_actor), from a factory.
    ///
    /// # Panics
    ///
    /// If it runs on a task and this is outside a tokio runtime, or if it runs on a thread and has
    /// `in_place` or the system cannot start one.
    #[must_use = "an actor stops when its last handle is dropped"]
    #[track_caller]
    pub fn spawn_actor_with<A: Actor>(
        self,
        factory: impl FnMut() -> A + Send + 'static,
    ) -> A::Handle {
        spawn_with_hooks(self.or(A::settings()), SpawnSpec::new(Factory::Many(Box::new(factory))))
            .into()
    }
}

#[track_caller]
pub(super) fn spawn_with_hooks<A: Actor>(
    settings: WorkerBuilder,
    spec: Box<SpawnSpec<A>>,
) -> Worker<A> {
    A::Host::spawn_worker(settings, with_hooks(spec))
}

fn with_hooks<A: Actor>(mut spec: Box<SpawnSpec<A>>) -> Box<SpawnSpec<A>> {
    spec.hooks = A::__HAS_HOOKS.then_some(Hooks {
        start: |actor| Box::pin(actor.on_start()),
        stop: |actor, exit| Box::pin(actor.on_stop(exit)),
        panic: |actor, error| Box::pin(actor.after_panic(error)),
    });
    spec
}

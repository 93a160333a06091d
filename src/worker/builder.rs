//! A worker's settings, and spawning it.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::core::{Core, CoreConfig, HiveInner, StateType};
use super::event_loop::{Factory, InPlaceOwner, Runner, SpawnSpec, WorkerTask, spawn_thread};
use super::exit::OnPanic;
use super::handle::Worker;
use super::observe::Metrics;
use crate::park::ClockGuard;

const DEFAULT_CAPACITY: usize = 65_536;

/// The settings of a worker. Made by [`Worker::builder`].
///
/// ```
/// use workhive::{OnPanic, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let cache = Worker::builder()
///     .name("cache")
///     .capacity(1024)
///     .on_panic(OnPanic::Resume)
///     .spawn(Vec::<u8>::new());
/// assert_eq!(cache.name(), "cache");
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it spawns a worker"]
pub struct WorkerBuilder {
    name: Option<Cow<'static, str>>,
    capacity: Option<usize>,
    on_panic: Option<OnPanic>,
    warn_after: Option<Duration>,
    stops_last: bool,
    supervises: bool,
    in_place: bool,
    no_spans: bool,
    is_main: bool,
}

impl WorkerBuilder {
    pub(super) fn new() -> Self {
        Self {
            name: None,
            capacity: None,
            on_panic: None,
            warn_after: None,
            in_place: false,
            no_spans: false,
            is_main: false,
            stops_last: false,
            supervises: false,
        }
    }

    /// These settings, with `defaults` for those that are not set.
    pub(crate) fn or(self, defaults: Self) -> Self {
        Self {
            name: self.name.or(defaults.name),
            capacity: self.capacity.or(defaults.capacity),
            on_panic: self.on_panic.or(defaults.on_panic),
            warn_after: self.warn_after.or(defaults.warn_after),
            stops_last: self.stops_last || defaults.stops_last,
            supervises: self.supervises || defaults.supervises,
            in_place: self.in_place || defaults.in_place,
            no_spans: self.no_spans || defaults.no_spans,
            is_main: self.is_main,
        }
    }

    /// Names the worker in errors, logs and snapshots. Names need not be unique. The default is the
    /// name of the state's type, or `worker` for a number, a tuple or the like.
    pub fn name(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// How many jobs may wait, not counting the one that runs. The default is 65,536. Memory is
    /// taken as jobs arrive, so a high capacity costs nothing until it is used.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn capacity(mut self, capacity: usize) -> Self {
        assert!(capacity > 0, "a worker's capacity must be at least 1, or no job could be queued");
        self.capacity = Some(capacity);
        self
    }

    /// What the worker does after a job has panicked.
    pub fn on_panic(mut self, policy: OnPanic) -> Self {
        self.on_panic = Some(policy);
        self
    }

    /// Raises [`Event::SlowJob`](crate::Event::SlowJob) and a `tracing` warning, once, for each job
    /// that runs for `limit` or longer. It is off by default, since it reads the clock for every
    /// job.
    pub fn warn_after(mut self, limit: Duration) -> Self {
        self.warn_after = Some(limit);
        self
    }

    /// Lets an awaited sync [`call`](Worker::call) run at once on the caller's task, if the worker
    /// is idle and its mailbox is empty. Otherwise, and for every other way of sending, the job is
    /// queued as usual. Order, panics, deadlock detection and all other rules hold either way.
    ///
    /// That makes a round trip about as cheap as a mutex. It is for short jobs only, because it
    /// gives up parallelism with the caller: until the job ends, the caller's task does nothing
    /// else, and a [`timeout`](crate::Call::timeout) cannot end its wait. A worker on a thread
    /// cannot have it.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let ids = workhive::Worker::builder().in_place().spawn(0_u64);
    /// assert_eq!(ids.call((), |last, ()| { *last += 1; *last }).await?, 1);
    /// # Ok(()) }
    /// ```
    pub fn in_place(mut self) -> Self {
        self.in_place = true;
        self
    }

    /// For a worker that others need in order to stop, such as a store or a log. During a
    /// [`Hive::shutdown`](crate::Hive::shutdown) it takes jobs from anyone, the others do not wait
    /// for it to be idle, and it is drained when they have all ended.
    ///
    /// The deadline holds for it too. A supervisor's child still stops when its supervisor does.
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::{Hive, Worker};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let log = Worker::builder().stop_last().spawn(Vec::new());
    /// let shutdown = Hive::current().shutdown(Duration::from_secs(5));
    /// assert!(log.call("shutting down", Vec::push).try_tell().is_ok());
    /// shutdown.await;
    /// # }
    /// ```
    pub fn stop_last(mut self) -> Self {
        self.stops_last = true;
        self
    }

    /// Runs the worker's jobs outside their senders' `tracing` spans, so that sending to it never
    /// asks the subscriber for one. A call that is [resumed](crate::Call::resume_on) from this
    /// worker goes on without a span too.
    pub fn no_spans(mut self) -> Self {
        self.no_spans = true;
        self
    }

    pub(super) fn main(self) -> Self {
        Self { is_main: true, ..self.name("main") }
    }

    pub(crate) fn supervisor(mut self) -> Self {
        self.supervises = true;
        self
    }

    /// Runs `state` as a task on the current runtime. Its jobs must not block.
    ///
    /// An [`Actor`](trait@crate::Actor) would run here without its hooks, settings and thread:
    /// start one with [`spawn_actor`](Self::spawn_actor).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or with [`OnPanic::Restart`], which needs a factory.
    #[must_use = "a worker stops when its last handle is dropped"]
    #[track_caller]
    pub fn spawn<S: Send + 'static>(self, state: S) -> Worker<S> {
        self.spawn_task_worker(Some(state), None)
    }

    /// Runs the worker on an OS thread of its own, where jobs may block. `init` builds the state on
    /// that thread, so the state need not be `Send`.
    ///
    /// The worker belongs to the current runtime: its jobs can use that runtime's timers and I/O,
    /// and it ends with it. Spawned outside any runtime, it uses one that the process shares.
    ///
    /// An [`Actor`](trait@crate::Actor) would run here without its hooks and settings:
    /// start one with [`spawn_actor_with`](Self::spawn_actor_with).
    ///
    /// # Errors
    ///
    /// If the system cannot start a thread.
    ///
    /// # Panics
    ///
    /// With [`in_place`](Self::in_place), or with [`OnPanic::Restart`], which needs a factory that
    /// can be called again.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::rc::Rc;
    /// use workhive::Worker;
    ///
    /// # fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let worker = Worker::builder().spawn_thread(|| Rc::new(5))?;
    /// assert_eq!(worker.call(2, |five, n| **five * n).wait()?, 10);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn spawn_thread<S: 'static>(
        self,
        init: impl FnOnce() -> S + Send + 'static,
    ) -> io::Result<Worker<S>> {
        self.spawn_thread_worker(SpawnSpec::new(Factory::Once(Box::new(init))))
    }

    /// As [`spawn`](Self::spawn), with a factory that builds the first state and, under
    /// [`OnPanic::Restart`], each later one.
    ///
    /// An [`Actor`](trait@crate::Actor) would run here without its hooks, settings and thread:
    /// start one with [`spawn_actor_with`](Self::spawn_actor_with).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::{OnPanic, Worker};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let stack = Worker::builder().on_panic(OnPanic::Restart).spawn_with(|| vec![1]);
    /// assert!(stack.execute((), |stack, ()| stack.pop().unwrap() + stack[0]).await.is_err());
    /// assert_eq!(stack.execute((), |stack, ()| stack.clone()).await?, [1]);
    /// # Ok(()) }
    /// ```
    #[must_use = "a worker stops when its last handle is dropped"]
    #[track_caller]
    pub fn spawn_with<S: Send + 'static>(
        self,
        factory: impl FnMut() -> S + Send + 'static,
    ) -> Worker<S> {
        self.spawn_task_worker(None, Some(SpawnSpec::new(Factory::Many(Box::new(factory)))))
    }

    /// As [`spawn_thread`](Self::spawn_thread), with a factory that builds the first state and,
    /// under [`OnPanic::Restart`], each later one.
    ///
    /// An [`Actor`](trait@crate::Actor) would run here without its hooks and settings:
    /// start one with [`spawn_actor_with`](Self::spawn_actor_with).
    ///
    /// # Errors
    ///
    /// If the system cannot start a thread.
    ///
    /// # Panics
    ///
    /// With [`in_place`](Self::in_place).
    #[track_caller]
    pub fn spawn_thread_with<S: 'static>(
        self,
        factory: impl FnMut() -> S + Send + 'static,
    ) -> io::Result<Worker<S>> {
        self.spawn_thread_worker(SpawnSpec::new(Factory::Many(Box::new(factory))))
    }

    #[track_caller]
    pub(crate) fn spawn_task_worker<S: Send + 'static>(
        self,
        state: Option<S>,
        mut spec: Option<Box<SpawnSpec<S>>>,
    ) -> Worker<S> {
        if self.in_place {
            let spec = spec.get_or_insert_with(|| SpawnSpec::new(Factory::None));
            let stops_on_panic = self.policy::<S>() == OnPanic::Stop && spec.gate.is_none();
            spec.in_place = Some(InPlaceOwner::new::<S>(stops_on_panic));
        }
        let hive = HiveInner::current().expect(
            "a worker must be spawned inside a tokio runtime; only `spawn_thread` works without \
             one",
        );
        let (core, runner) = self.register(hive, spec.as_deref(), None);
        core.hive.runtime.spawn(WorkerTask::new(state, spec, runner).run());
        Worker::counted(core)
    }

    #[track_caller]
    pub(crate) fn spawn_thread_worker<S: 'static>(
        self,
        spec: Box<SpawnSpec<S>>,
    ) -> io::Result<Worker<S>> {
        assert!(
            !self.in_place,
            "a worker on a thread cannot run jobs `in_place`, since its state stays on that thread"
        );
        let hive = HiveInner::current_or_shared()?;
        let clock = ClockGuard::new(&hive.runtime);
        let (core, runner) = self.register(hive, Some(&spec), Some(clock.clone()));
        spawn_thread(&core, clock, move || WorkerTask::new(None, Some(spec), runner).run())?;
        Ok(Worker::counted(core))
    }

    fn policy<S>(&self) -> OnPanic {
        self.on_panic.unwrap_or(if size_of::<S>() == 0 { OnPanic::Resume } else { OnPanic::Stop })
    }

    /// Adds a worker to `hive`. Dropping the runner deregisters the worker.
    #[track_caller]
    pub(super) fn register<S: 'static>(
        self,
        hive: Arc<HiveInner<Core>>,
        spec: Option<&SpawnSpec<S>>,
        thread: Option<ClockGuard>,
    ) -> (Arc<Core>, Runner) {
        let on_panic = self.policy::<S>();
        assert!(
            on_panic != OnPanic::Restart || spec.is_some_and(SpawnSpec::can_rebuild),
            "`OnPanic::Restart` needs a factory to build the next state: use `spawn_with` or a \
             supervisor"
        );
        let state_type = StateType::of::<S>();
        let config = CoreConfig {
            is_latecomer: false,
            metrics: Metrics::new(|| self.name.clone().unwrap_or(state_type.short_name().into())),
            name: self.name,
            state_type,
            stays_on_a_thread: thread.is_some() || self.is_main,
            thread,
            in_place: self.in_place,
            supervised: spec.is_some_and(|spec| spec.gate.is_some()),
            #[cfg(feature = "console")]
            supervisor: spec.and_then(|spec| spec.gate.as_ref()).map(|gate| gate.supervisor()),
            stops_last: self.stops_last,
            supervises: self.supervises,
            carries_spans: !self.no_spans,
        };
        let core = hive.register(config, self.capacity.unwrap_or(DEFAULT_CAPACITY));
        (core.clone(), Runner::new(core, on_panic, self.warn_after))
    }
}

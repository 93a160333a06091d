//! The typed, strong handle to a worker.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use super::builder::WorkerBuilder;
use super::core::Core;
use super::exit::Terminate;
use super::observe::WorkerInfo;
use super::started::Started;
use super::stopped::{Origin, Stopped};
use crate::error::WorkerId;

/// A handle to a worker: a state `S`, a mailbox, and a loop that runs one job at a time.
///
/// Handles are cheap to clone, and are `Send` and `Sync` whatever `S` is. When the last one is
/// dropped, the worker runs what is queued and stops.
///
/// A job captures nothing. What it needs is its input, which moves to the worker.
///
/// ```
/// use workhive::Worker;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let lines = Worker::spawn(Vec::<String>::new());
/// lines.execute("first".to_owned(), Vec::push);
/// assert_eq!(lines.execute((), |lines, ()| lines.len()).await?, 1);
/// # Ok(()) }
/// ```
pub struct Worker<S = ()> {
    pub(super) core: Arc<Core>,
    state: PhantomData<fn(S) -> S>,
}

impl Worker {
    /// Starts the settings for a worker.
    pub fn builder() -> WorkerBuilder {
        WorkerBuilder::new()
    }
}

impl<S: 'static> Worker<S> {
    /// Runs `state` as a tokio task, with the default settings.
    ///
    /// An [`Actor`](trait@crate::Actor) would run here without its hooks, settings and thread:
    /// start one with [`Actor::spawn`](crate::Actor::spawn).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[must_use = "a worker stops when its last handle is dropped"]
    #[track_caller]
    pub fn spawn(state: S) -> Self
    where
        S: Send,
    {
        WorkerBuilder::new().spawn(state)
    }
}

impl<S> Worker<S> {
    /// Takes over a handle that the mailbox has already counted.
    pub(super) fn counted(core: Arc<Core>) -> Self {
        Self { core, state: PhantomData }
    }

    /// A new handle. `S` must be the type of the state, or `()`.
    pub(crate) fn of(core: &Arc<Core>) -> Self {
        core.mailbox.add_handle();
        Self::counted(core.clone())
    }

    #[inline]
    pub(crate) fn core(&self) -> &Arc<Core> {
        &self.core
    }

    /// Waits for the worker's first state to be ready for jobs: built, and through its
    /// [start hook](crate::Actor::on_start) if it has one. The future does not keep the worker
    /// alive.
    ///
    /// Once a worker has started, this gives `Ok` for good, even during a restart or after the
    /// worker's end. While a supervisor tries a failed start again, this goes on waiting.
    ///
    /// # Errors
    ///
    /// If the worker ends without having started. Where the start hook or the factory failed, this
    /// is the error of its [`Exit`](crate::Exit), whose [`source`](std::error::Error::source) is
    /// what the hook returned. A job or hook that is itself holding up the start gets
    /// [`Deadlock`](crate::ErrorKind::Deadlock).
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::Actor;
    ///
    /// #[derive(Actor)]
    /// #[actor(on_start = Self::connect)]
    /// struct Link;
    ///
    /// impl Link {
    ///     fn connect(&self) -> Result<(), &'static str> {
    ///         Err("no route to host")
    ///     }
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let link = Link.spawn();
    /// let error = link.started().await.unwrap_err();
    /// assert!(error.to_string().ends_with("the start hook failed: no route to host"));
    /// # }
    /// ```
    pub fn started(&self) -> Started {
        Started::new(self.core.clone())
    }

    /// Stops the worker. This takes effect now, whether or not the future is awaited, and can be
    /// repeated. [`Terminate::Now`] overrides an earlier [`Terminate::Drain`], and a second `Now`
    /// cuts off the stop hook that the first one allows.
    pub fn terminate(&self, how: Terminate) -> Stopped {
        self.core.terminate_or_kill(how);
        Stopped::made_by(Origin::Terminate, self.core.clone())
    }

    /// Waits for the worker to end, without keeping it alive.
    #[must_use = "this only waits; `terminate` stops the worker"]
    pub fn stopped(&self) -> Stopped {
        Stopped::made_by(Origin::Stopped, self.core.clone())
    }

    /// Whether the worker has stopped taking jobs. It may still be running those that it has.
    pub fn is_closed(&self) -> bool {
        self.core.is_closed()
    }

    /// The worker's id, which is unique in the process.
    pub fn id(&self) -> WorkerId {
        self.core.id
    }

    /// The name that it was given or, by default, that of its state's type.
    pub fn name(&self) -> &str {
        self.core.name()
    }

    /// What the worker is doing now, and its counts.
    pub fn info(&self) -> WorkerInfo {
        self.core.info()
    }
}

impl<S> Clone for Worker<S> {
    fn clone(&self) -> Self {
        Self::of(&self.core)
    }
}

impl<S> AsRef<Self> for Worker<S> {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl<S> Drop for Worker<S> {
    fn drop(&mut self) {
        self.core.mailbox.drop_handle();
    }
}

/// Handles are equal if they lead to the same worker.
impl<S> PartialEq for Worker<S> {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl<S> Eq for Worker<S> {}

impl<S> Hash for Worker<S> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id().hash(hasher);
    }
}

impl<S> fmt::Debug for Worker<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Worker({})", self.core.label())
    }
}

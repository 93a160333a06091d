//! Handles that give something up: the state's type, or keeping the worker alive.

use std::any::TypeId;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use super::core::Core;
use super::handle::Worker;
use crate::error::WorkerId;

/// A strong handle without the type of the worker's state.
///
/// It derefs to a `Worker<()>`: its jobs run on that worker, in order with all others, and see `()`
/// for a state. So it is a valid target for [`resume_on`](crate::Call::resume_on).
///
/// ```
/// use workhive::{AnyWorker, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let any = AnyWorker::from(Worker::spawn(7_u8));
/// assert_eq!(any.execute(2, |(), n| n + 1).await?, 3);
/// assert!(any.downcast::<u8>().is_some());
/// # Ok(()) }
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AnyWorker(Worker);

impl AnyWorker {
    pub(crate) fn new(core: &Arc<Core>) -> Self {
        Self(Worker::of(core))
    }

    /// The typed handle, if the worker's state is an `S`.
    pub fn downcast<S: 'static>(&self) -> Option<Worker<S>> {
        (self.core().state_type.id() == TypeId::of::<S>()).then(|| Worker::of(self.core()))
    }
}

impl<S> From<Worker<S>> for AnyWorker {
    fn from(worker: Worker<S>) -> Self {
        Self::new(worker.core())
    }
}

impl Deref for AnyWorker {
    type Target = Worker;

    fn deref(&self) -> &Worker {
        &self.0
    }
}

impl AsRef<Worker> for AnyWorker {
    fn as_ref(&self) -> &Worker {
        self
    }
}

impl fmt::Debug for AnyWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AnyWorker({})", self.core().label())
    }
}

/// A handle that does not keep its worker alive. Made by [`Worker::downgrade`].
///
/// A state that keeps a strong handle to its own worker, directly or through others, stops only
/// when it is terminated. Keep one of these instead.
pub struct WeakWorker<S = ()> {
    core: Arc<Core>,
    state: PhantomData<fn(S) -> S>,
}

impl<S> WeakWorker<S> {
    pub(crate) fn new(core: Arc<Core>) -> Self {
        Self { core, state: PhantomData }
    }

    /// A strong handle, unless the last one has been dropped.
    pub fn upgrade(&self) -> Option<Worker<S>> {
        self.core.mailbox.upgrade_handle().then(|| Worker::counted(self.core.clone()))
    }

    /// The worker's id.
    pub fn id(&self) -> WorkerId {
        self.core.id
    }
}

impl<S> Clone for WeakWorker<S> {
    fn clone(&self) -> Self {
        Self::new(self.core.clone())
    }
}

/// Handles are equal if they lead to the same worker, even one that has ended.
impl<S> PartialEq for WeakWorker<S> {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl<S> Eq for WeakWorker<S> {}

impl<S> Hash for WeakWorker<S> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id().hash(hasher);
    }
}

impl<S> fmt::Debug for WeakWorker<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WeakWorker({})", self.core.label())
    }
}

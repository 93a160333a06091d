//! The handle that does not keep its worker alive.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use super::core::Core;
use super::handle::Worker;
use crate::error::WorkerId;

/// A handle that does not keep its worker alive. Made by [`Worker::downgrade`].
///
/// A state that keeps a strong handle to its own worker, directly or through others, stops only
/// when it is terminated. Keep one of these instead.
pub struct WeakWorker<S = ()> {
    core: Arc<Core>,
    state: PhantomData<fn(S) -> S>,
}

impl<S> Worker<S> {
    /// A handle that does not keep the worker alive.
    #[must_use = "this makes a weak handle, and leaves the strong one as it is"]
    pub fn downgrade(&self) -> WeakWorker<S> {
        WeakWorker::new(self.core().clone())
    }
}

impl<S> WeakWorker<S> {
    fn new(core: Arc<Core>) -> Self {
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

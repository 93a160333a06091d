//! The handle without the type of the worker's state.

use std::any::TypeId;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::core::Core;
use super::current::with_current;
use super::handle::Worker;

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
        (self.core().state_type_id() == TypeId::of::<S>()).then(|| Worker::of(self.core()))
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

/// The worker whose job or hook is calling, or `None` anywhere else, including in a task that a job
/// has spawned.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let worker = workhive::Worker::spawn(());
/// let inside = worker.execute((), |_, ()| workhive::current().map(|me| me.id())).await?;
/// assert_eq!(inside, Some(worker.id()));
/// assert!(workhive::current().is_none());
/// # Ok(()) }
/// ```
pub fn current() -> Option<AnyWorker> {
    with_current(AnyWorker::new)
}

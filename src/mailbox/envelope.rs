//! A job with its types erased, stored inline where it fits.

use std::any::Any;

use futures_core::future::BoxFuture;
use smallbox::{SmallBox, smallbox};

use crate::error::Error;

/// A job, its input and the place for its result. `W` is what it may know of its worker.
///
/// It is run, or failed, or run and then failed if it gave no result. Failing it after it has given
/// one does nothing.
pub(crate) trait Task<W>: Send {
    fn run(&mut self, state: &mut dyn Any, worker: &W) -> Step;

    /// Follows a `run` that returned [`Step::Async`].
    fn start<'a>(&'a mut self, _state: &'a mut dyn Any, _worker: &'a W) -> BoxFuture<'a, Step> {
        unreachable!("only a task that asks for it is started")
    }

    fn fail(&mut self, error: Error, worker: &W);
}

/// What a task needs from its worker next.
pub(crate) enum Step {
    Done,
    /// Call [`Task::start`] and drive its future.
    Async,
    /// The job is done, but take no other until this future ends.
    Hold(BoxFuture<'static, Step>),
}

/// Eight words of task: a sync job with a reply and six words of input, or a tell with one word
/// that is forwarded twice. A larger task moves to the heap.
pub(crate) struct Envelope<W>(SmallBox<dyn Task<W>, [usize; 8]>);

impl<W> Envelope<W> {
    #[inline(always)]
    pub(crate) fn new(task: impl Task<W> + 'static) -> Self {
        Self(smallbox!(task))
    }

    #[inline(always)]
    pub(crate) fn is_inline(&self) -> bool {
        !self.0.is_heap()
    }

    #[inline]
    pub(crate) fn task(&mut self) -> &mut (dyn Task<W> + 'static) {
        &mut *self.0
    }
}

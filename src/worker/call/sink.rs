//! Where a job's output, or its failure, goes.

use crate::error::Error;
use crate::mailbox::Step;
use crate::reply::Responder;
use crate::worker::core::Core;

pub(crate) trait Sink<O>: Send + 'static {
    /// Whether a job with this sink may be withdrawn while it is queued.
    const REVOCABLE: bool;

    /// Calls [`Core::end_job`] on `core`, the worker that ran the job.
    fn deliver(self, output: O, core: &Core) -> Step;

    fn fail(self, error: Error, core: &Core);
}

/// A sink that is used at most once, through a reference.
pub(crate) trait Outlet<O>: Send {
    fn deliver(&mut self, output: O, core: &Core) -> Step;

    fn fail(&mut self, error: Error, core: &Core);
}

impl<O, K: Sink<O>> Outlet<O> for Option<K> {
    #[inline]
    fn deliver(&mut self, output: O, core: &Core) -> Step {
        self.take().map_or(Step::Done, |sink| sink.deliver(output, core))
    }

    fn fail(&mut self, error: Error, core: &Core) {
        if let Some(sink) = self.take() {
            sink.fail(error, core);
        }
    }
}

/// The sink of a tell.
pub(crate) struct Nobody;

impl<O> Sink<O> for Nobody {
    const REVOCABLE: bool = false;

    #[inline]
    fn deliver(self, _: O, core: &Core) -> Step {
        core.end_job();
        Step::Done
    }

    fn fail(self, error: Error, core: &Core) {
        drop(core.failure(error));
    }
}

impl<O: Send + 'static> Sink<O> for Responder<O> {
    const REVOCABLE: bool = true;

    #[inline]
    fn deliver(self, output: O, core: &Core) -> Step {
        core.end_job();
        self.send(Ok(output));
        Step::Done
    }

    fn fail(self, error: Error, core: &Core) {
        self.send(Err(core.failure(error)));
    }
}

//! Where a job's output, or its failure, goes.

use crate::error::Error;
use crate::mailbox::Step;
use crate::reply::Responder;
use crate::worker::core::Core;

pub(crate) trait Sink<O>: Send + 'static {
    /// Whether a job with this sink may be withdrawn while it is queued.
    const REVOCABLE: bool;

    /// Whether the output goes to another mailbox. The job then counts as running until it is
    /// there, so that the call is never seen in neither.
    const FORWARDS: bool = false;

    /// Asked as the job is about to begin. If not, the job is dropped.
    #[inline]
    fn is_wanted(&self) -> bool {
        true
    }

    /// The output will come from a task, and no longer depends on the worker.
    fn detach(&mut self) {}

    /// `core` is the worker that ran the job.
    fn deliver(self, output: O, core: &Core) -> Step;

    fn fail(self, error: Error, core: &Core);
}

/// A sink that is used at most once, through a reference.
pub(crate) trait Outlet<O>: Send {
    fn deliver(&mut self, output: O, core: &Core) -> Step;

    fn fail(&mut self, error: Error, core: &Core);
}

impl<O, K: Sink<O>> Outlet<O> for Option<K> {
    #[inline(always)]
    fn deliver(&mut self, output: O, core: &Core) -> Step {
        let Some(sink) = self.take() else { return Step::Done };
        if !K::FORWARDS {
            core.end_job();
        }
        let step = sink.deliver(output, core);
        if K::FORWARDS {
            core.end_job();
        }
        step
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
    fn deliver(self, _: O, _: &Core) -> Step {
        Step::Done
    }

    fn fail(self, error: Error, core: &Core) {
        drop(core.failure(error));
    }
}

/// The sink of the library's own housekeeping, whose loss is nothing to report.
pub(crate) struct Quiet;

impl<O> Sink<O> for Quiet {
    const REVOCABLE: bool = false;

    fn deliver(self, _: O, _: &Core) -> Step {
        Step::Done
    }

    fn fail(self, _: Error, _: &Core) {}
}

impl<O: Send + 'static> Sink<O> for Responder<O> {
    const REVOCABLE: bool = true;

    #[inline(always)]
    fn deliver(self, output: O, _: &Core) -> Step {
        self.send(Ok(output));
        Step::Done
    }

    fn fail(self, error: Error, core: &Core) {
        self.send(Err(core.failure(error)));
    }
}

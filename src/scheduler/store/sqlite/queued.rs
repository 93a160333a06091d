//! An operation on its way to a connection's thread, with the promise of its result.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use super::session::SqliteTx;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::{ChangeBus, Changes, StoreOp};
use crate::{Promise, Reply, promise};

/// A `StoreOp` with its types erased.
pub(super) trait QueuedOp: Send {
    fn apply(&mut self, tx: &mut SqliteTx<'_>) -> Result<()>;

    /// Publishes the changes and replies. Call it after `apply`, once the transaction is committed.
    fn succeed(self: Box<Self>, bus: &ChangeBus);

    fn fail(self: Box<Self>, error: SchedulerError);
}

pub(super) fn queued<S: StoreOp>(op: S) -> (Box<dyn QueuedOp>, Reply<Result<S::Output>>) {
    let (promise, reply) = promise();
    (Box::new(PendingOp { op, promise, done: None }), reply)
}

struct PendingOp<S: StoreOp> {
    op: S,
    promise: Promise<Result<S::Output>>,
    done: Option<(S::Output, Changes)>,
}

impl<S: StoreOp> QueuedOp for PendingOp<S> {
    fn apply(&mut self, tx: &mut SqliteTx<'_>) -> Result<()> {
        let mut changes = Changes::default();
        let polled =
            pin!(self.op.apply(tx, &mut changes)).poll(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready(output) = polled else {
            unreachable!("an operation awaits only the store, and SQLite answers at once")
        };
        self.done = Some((output?, changes));
        Ok(())
    }

    fn succeed(self: Box<Self>, bus: &ChangeBus) {
        let (output, changes) = self.done.expect("a committed operation has been applied");
        // The store's thread publishes, so that the changes are seen even if the caller has gone.
        bus.endings.committed(&changes.endings);
        bus.publish(&changes);
        self.promise.set(Ok(output));
    }

    fn fail(self: Box<Self>, error: SchedulerError) {
        self.promise.set(Err(error));
    }
}

//! One connection, with what a thread needs to run operations on it.

use std::sync::Arc;

use rusqlite::Connection;

use super::clock::Clock;
use super::queued::QueuedOp;
use super::session::SqliteTx;
use crate::scheduler::model::error::{Result, ResultExt};
use crate::scheduler::store::ChangeBus;

pub(super) struct Database {
    pub(super) connection: Connection,
    pub(super) clock: Arc<Clock>,
    pub(super) bus: Arc<ChangeBus>,
}

impl Database {
    /// Runs `statement`, which is a form of `BEGIN`. First rolls back what a panic has left open.
    pub(super) fn begin(&self, statement: &str) -> Result<()> {
        self.roll_back();
        self.execute(statement)
    }

    pub(super) fn apply(&mut self, ops: &mut [Box<dyn QueuedOp>]) -> Result<()> {
        let mut tx = SqliteTx { connection: &mut self.connection, now: self.clock.now() };
        ops.iter_mut().try_for_each(|op| op.apply(&mut tx))
    }

    /// Commits if the operations were `applied`, and otherwise rolls back.
    pub(super) fn end(&self, applied: Result<()>) -> Result<()> {
        applied.and_then(|()| self.execute("COMMIT")).inspect_err(|_| self.roll_back())
    }

    /// Tells the caller of `op` how its transaction ended.
    pub(super) fn reply(&self, op: Box<dyn QueuedOp>, ended: &Result<()>) {
        match ended {
            Ok(()) => op.succeed(&self.bus),
            Err(error) => op.fail(error.clone()),
        }
    }

    fn roll_back(&self) {
        // After some errors SQLite has rolled back already. A failed rollback can be ignored, since
        // the next `BEGIN` then fails too.
        if !self.connection.is_autocommit() {
            let _ = self.execute("ROLLBACK");
        }
    }

    fn execute(&self, sql: &str) -> Result<()> {
        self.connection.prepare_cached(sql).store_err()?.execute([]).store_err()?;
        Ok(())
    }
}

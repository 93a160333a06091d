//! The SQLite store. One thread worker, the [`Writer`], owns the connection. It commits all the
//! operations in its mailbox together, so that many callers share one sync of the disk.
//!
//! An operation runs on a [`session`], which implements `Tx` in [`sql`]. [`mod@file`] reads the
//! location, [`open`] opens the database, [`migrate`] brings it to the present format, and
//! [`clock`] gives the time of day.
//!
//! It may use `model` and the files directly in `store`.

mod clock;
mod deadlines;
mod file;
mod keys;
mod lookups;
mod migrate;
mod open;
mod pages;
mod poll;
mod queue;
mod rows;
mod running;
mod select;
mod session;
mod sql;

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use rusqlite::Connection;

pub(crate) use self::clock::Clock;
pub(super) use self::deadlines::present_time;
pub(super) use self::file::File;
use self::file::folder_of;
use self::session::SqliteTx;
use super::StoreOp;
use crate::scheduler::model::Settings;
use crate::scheduler::model::error::{IntoStoreError, Result, ResultExt, SchedulerError};
use crate::scheduler::store::{ChangeBus, Changes};
use crate::{Hive, OnPanic, Promise, Reply, Worker, current, dispatch, promise};

#[derive(Clone)]
pub(crate) struct Sqlite {
    writer: Worker<Writer>,
    file: Arc<File>,
}

impl Sqlite {
    pub(super) async fn open(file: File, settings: &Settings, bus: Arc<ChangeBus>) -> Result<Self> {
        let input = (file.clone(), settings.durability);
        let connection =
            dispatch::on_background(input, |(file, durability)| open::open(&file, durability))
                .await
                .store_err()??;
        let clock = Hive::current().extension();
        let writer = Worker::builder()
            .name("workhive.sqlite")
            .stop_last()
            // A panic drops the current batch, and the next batch rolls back any open transaction.
            .on_panic(OnPanic::Resume)
            .spawn_thread(|| Writer {
                connection,
                clock,
                bus,
                batch: Vec::new(),
                data_version: None,
            })
            .map_err(|error| SchedulerError::store("cannot open the SQLite store", error))?;
        Ok(Self { writer, file: Arc::new(file) })
    }

    pub(super) async fn run<S: StoreOp>(&self, op: S) -> Result<S::Output> {
        let (promise, reply): (_, Reply<Result<S::Output>>) = promise();
        let op: Box<dyn QueuedOp> = Box::new(PendingOp { op, promise, done: None });
        self.writer.call(op, Writer::push).tell().await.store_err()?;
        reply.await.store_err()?
    }

    pub(super) fn is_exclusive(&self) -> bool {
        matches!(*self.file, File::Memory)
    }

    pub(super) fn is_remote(&self) -> bool {
        false
    }

    pub(super) fn listen(&self) -> bool {
        false
    }

    pub(super) fn folder(&self) -> Option<&Path> {
        match &*self.file {
            File::Memory => None,
            File::OnDisk { path, .. } => Some(folder_of(path)),
        }
    }
}

impl IntoStoreError for rusqlite::Error {
    fn into_error(self) -> SchedulerError {
        SchedulerError::store("the SQLite store failed", self)
    }
}

struct Writer {
    connection: Connection,
    clock: Arc<Clock>,
    bus: Arc<ChangeBus>,
    batch: Vec<Box<dyn QueuedOp>>,
    /// What `PRAGMA data_version` gave at the last poll.
    data_version: Option<i64>,
}

impl Writer {
    fn push(&mut self, op: Box<dyn QueuedOp>) {
        self.batch.push(op);
        // Queue the commit behind the operations that are in the mailbox now, so they join the
        // batch.
        let commit_later =
            || current()?.downcast::<Self>()?.call((), |me, ()| me.commit()).try_tell().ok();
        if self.batch.len() == 1 && commit_later().is_none() {
            self.commit();
        }
    }

    fn commit(&mut self) {
        // Reads run outside the write transaction, so they succeed while another process holds the
        // write lock.
        let (mut writes, reads): (Vec<_>, Vec<_>) =
            self.batch.drain(..).partition(|op| op.writes());
        match self.transact(&mut writes) {
            // One operation's error must not fail the others, so run each again by itself.
            Err(TxError::ApplyOrCommit(_)) if writes.len() > 1 => {
                writes.into_iter().for_each(|op| self.run_alone(op))
            }
            result => {
                writes.into_iter().for_each(|op| op.complete(result.as_ref().err(), &self.bus))
            }
        }
        reads.into_iter().for_each(|op| self.run_alone(op));
    }

    fn run_alone(&mut self, mut op: Box<dyn QueuedOp>) {
        let result = self.transact(std::slice::from_mut(&mut op));
        op.complete(result.as_ref().err(), &self.bus);
    }

    fn transact(&mut self, ops: &mut [Box<dyn QueuedOp>]) -> Result<(), TxError> {
        let Some(first) = ops.first() else { return Ok(()) };
        self.roll_back();
        self.execute(if first.writes() { "BEGIN IMMEDIATE" } else { "BEGIN" })
            .map_err(TxError::Begin)?;
        let mut tx = SqliteTx { connection: &mut self.connection, now: self.clock.now() };
        let applied = ops.iter_mut().try_for_each(|op| op.apply(&mut tx));
        applied
            .and_then(|()| self.execute("COMMIT"))
            .map_err(TxError::ApplyOrCommit)
            .inspect_err(|_| self.roll_back())
    }

    fn execute(&self, sql: &str) -> Result<()> {
        self.connection.prepare_cached(sql).store_err()?.execute([]).store_err()?;
        Ok(())
    }

    fn roll_back(&self) {
        // After some errors SQLite has rolled back already. A failed rollback can be ignored, since
        // the next `BEGIN` then fails too.
        if !self.connection.is_autocommit() {
            let _ = self.execute("ROLLBACK");
        }
    }
}

/// Wakes all waiters, which then read the store and find that it is closed.
impl Drop for Writer {
    fn drop(&mut self) {
        self.bus.publish_everything();
    }
}

enum TxError {
    Begin(SchedulerError),
    ApplyOrCommit(SchedulerError),
}

/// A `StoreOp` with its types erased. `complete` replies to the caller, and is called only after
/// the transaction has ended.
trait QueuedOp: Send {
    fn writes(&self) -> bool;

    fn apply(&mut self, tx: &mut SqliteTx<'_>) -> Result<()>;

    fn complete(self: Box<Self>, error: Option<&TxError>, bus: &ChangeBus);
}

struct PendingOp<S: StoreOp> {
    op: S,
    promise: Promise<Result<S::Output>>,
    done: Option<(S::Output, Changes)>,
}

impl<S: StoreOp> QueuedOp for PendingOp<S> {
    fn writes(&self) -> bool {
        S::WRITES
    }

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

    fn complete(self: Box<Self>, error: Option<&TxError>, bus: &ChangeBus) {
        match (error, self.done) {
            (Some(TxError::Begin(error) | TxError::ApplyOrCommit(error)), _) => {
                self.promise.set(Err(error.clone()))
            }
            (None, Some((output, changes))) => {
                // The writer publishes, so that the changes are seen even if the caller has gone.
                bus.publish(&changes);
                self.promise.set(Ok(output));
            }
            (None, None) => unreachable!("a committed operation has been applied"),
        }
    }
}

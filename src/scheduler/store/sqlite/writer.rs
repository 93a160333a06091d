//! The thread worker that writes. It commits all the operations in its mailbox together, so that
//! many callers share one sync of the disk.

use std::mem::take;
use std::time::{Duration, Instant};

use super::database::Database;
use super::queued::QueuedOp;
use super::read::{Read, ReadQueue};
use super::turns::{self, Turnstile};
use crate::current;
use crate::scheduler::model::error::Result;

/// How long a store in memory goes on starting reads before it looks for writes again.
const READ_SLICE: Duration = Duration::from_millis(1);

/// How long [`Writer::truncate_log`] waits for each lock, such as that of a lookup.
const TRUNCATE_WAIT: Duration = Duration::from_millis(20);

pub(super) struct Writer {
    pub(super) database: Database,
    /// What `PRAGMA data_version` gave at the last poll.
    pub(super) data_version: Option<i64>,
    turnstile: Turnstile,
    batch: Vec<Box<dyn QueuedOp>>,
    /// Only a store in memory reads here, since no second connection can share it.
    reads: ReadQueue,
    /// Whether a [`Writer::flush`] is in the mailbox.
    will_flush: bool,
}

impl Writer {
    pub(super) fn new(database: Database, turnstile: Turnstile) -> Self {
        let (batch, reads) = Default::default();
        Self { database, data_version: None, turnstile, batch, reads, will_flush: false }
    }

    pub(super) fn write(&mut self, op: Box<dyn QueuedOp>) {
        self.batch.push(op);
        self.flush_soon();
    }

    pub(super) fn read(&mut self, read: Read) {
        self.reads.push(read);
        self.flush_soon();
    }

    /// Queues a flush behind the operations that are in the mailbox now, so they join the batch.
    fn flush_soon(&mut self) {
        let queue = || current()?.downcast::<Self>()?.call((), Self::flush).try_tell().ok();
        self.will_flush = self.will_flush || queue().is_some();
        if !self.will_flush {
            self.commit_and_read(Duration::MAX);
        }
    }

    fn flush(&mut self, (): ()) {
        self.will_flush = false;
        self.commit_and_read(READ_SLICE);
        if self.reads.has_next(true) {
            self.flush_soon();
        }
    }

    /// Commits the batch, and then starts reads until `slice` has passed.
    fn commit_and_read(&mut self, slice: Duration) {
        // Taken out, so that a panic fails the reads instead of leaving them queued with no flush.
        let mut reads = take(&mut self.reads);
        let batch = take(&mut self.batch);
        if !batch.is_empty() {
            self.commit(batch);
        }
        let began = Instant::now();
        while let Some(read) = reads.pop(true) {
            read.run(&mut self.database);
            if began.elapsed() >= slice {
                break;
            }
        }
        self.reads = reads;
    }

    fn commit(&mut self, mut ops: Vec<Box<dyn QueuedOp>>) {
        let mut ended: Result<()> = self.turnstile.pass(|| self.database.begin("BEGIN IMMEDIATE"));
        if ended.is_ok() {
            let applied = self.database.apply(&mut ops);
            ended = self.database.end(applied);
            // One operation's error must not fail the others, so run each again by itself.
            if ended.is_err() && ops.len() > 1 {
                return ops.into_iter().for_each(|op| self.commit(vec![op]));
            }
        }
        ops.into_iter().for_each(|op| self.database.reply(op, &ended));
    }

    /// Copies the write-ahead log into the file and empties it, unless a long read prevents that.
    ///
    /// The writer does this, and not a reader, because old versions of SQLite can corrupt a file on
    /// which one connection writes while another checkpoints.
    pub(super) fn truncate_log(&mut self, (): ()) {
        let connection = &mut self.database.connection;
        // A failure leaves the log as it was, and the readers ask again when it has grown further.
        let _ = self.turnstile.pass(|| {
            connection.busy_timeout(TRUNCATE_WAIT)?;
            connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))
        });
        let _ = turns::wait_for_locks(connection);
    }
}

/// Wakes all waiters, which then read the store and find that it is closed.
impl Drop for Writer {
    fn drop(&mut self) {
        self.database.bus.publish_everything();
    }
}

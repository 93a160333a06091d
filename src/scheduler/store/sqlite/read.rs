//! An operation that only reads: its place in the queue, and stopping it when its caller has gone.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::database::Database;
use super::queued::QueuedOp;
use crate::error::catch;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::store::StoreOp;

/// How many lookups may pass a waiting scan.
const MAX_OVERTAKES: usize = 256;

/// After how many steps of its virtual machine SQLite asks whether a read is still wanted.
const STEPS_PER_CHECK: i32 = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ReadKind {
    /// Running work depends on the read.
    Urgent,
    /// The read finds a bounded number of rows by their keys.
    Lookup,
    /// The read may take as long as the store is large.
    Scan,
}

impl ReadKind {
    pub(super) fn of<S: StoreOp>(op: &S) -> Self {
        match (S::URGENT, op.is_lookup()) {
            (true, _) => Self::Urgent,
            (false, true) => Self::Lookup,
            (false, false) => Self::Scan,
        }
    }
}

pub(super) struct Read {
    pub(super) kind: ReadKind,
    op: Box<dyn QueuedOp>,
    is_cancelled: Arc<AtomicBool>,
}

/// The caller's end of a read. Dropping it skips the read, or interrupts its running statement.
pub(super) struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl Read {
    pub(super) fn new(kind: ReadKind, op: Box<dyn QueuedOp>) -> (Self, CancelOnDrop) {
        let is_cancelled = Arc::<AtomicBool>::default();
        (Self { kind, op, is_cancelled: is_cancelled.clone() }, CancelOnDrop(is_cancelled))
    }

    /// Runs the read in a transaction of its own, which sees every earlier commit, and replies.
    pub(super) fn run(self, database: &mut Database) {
        let Self { mut op, is_cancelled, .. } = self;
        if is_cancelled.load(Relaxed) {
            return;
        }
        let ended = database.begin("BEGIN").and_then(|()| {
            // Setting the handler fails only on a connection that `rusqlite` does not own.
            let should_stop = move || is_cancelled.load(Relaxed);
            let _ = database.connection.progress_handler(STEPS_PER_CHECK, Some(should_stop));
            let applied = catch(|| database.apply(std::slice::from_mut(&mut op)));
            let _ = database.connection.progress_handler(0, None::<fn() -> bool>);
            let panicked = |_| SchedulerError::store("the SQLite store failed", "a read panicked");
            database.end(applied.map_err(panicked).and_then(|applied| applied))
        });
        database.reply(op, &ended);
    }

    pub(super) fn refuse(self) {
        self.op.fail(SchedulerError::closed());
    }
}

/// The reads that wait for a connection. Urgent reads go first, then lookups, then scans.
#[derive(Default)]
pub(super) struct ReadQueue {
    urgent: VecDeque<Read>,
    lookups: VecDeque<Read>,
    scans: VecDeque<Read>,
    /// How many lookups have passed the first scan.
    overtakes: usize,
}

impl ReadQueue {
    pub(super) fn push(&mut self, read: Read) {
        let queue = match read.kind {
            ReadKind::Urgent => &mut self.urgent,
            ReadKind::Lookup => &mut self.lookups,
            ReadKind::Scan => &mut self.scans,
        };
        // While slow reads occupy every connection, callers that time out must not fill the queue.
        if queue.len() == queue.capacity() {
            queue.retain(|read| !read.is_cancelled.load(Relaxed));
            queue.reserve(queue.len());
        }
        queue.push_back(read);
    }

    /// Whether [`pop`](Self::pop) would give a read.
    pub(super) fn has_next(&self, may_scan: bool) -> bool {
        !self.urgent.is_empty() || !self.lookups.is_empty() || (may_scan && !self.scans.is_empty())
    }

    pub(super) fn pop(&mut self, may_scan: bool) -> Option<Read> {
        if let Some(read) = self.urgent.pop_front() {
            return Some(read);
        }
        if may_scan && !self.scans.is_empty() {
            if self.lookups.is_empty() || self.overtakes == MAX_OVERTAKES {
                self.overtakes = 0;
                return self.scans.pop_front();
            }
            self.overtakes += 1;
        }
        self.lookups.pop_front()
    }
}

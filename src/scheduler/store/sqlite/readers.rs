//! The thread workers that read a file, each on a connection of its own, from one queue. In WAL
//! mode a read does not block the writer. Scans never take the last reader, so that they do not
//! block lookups either.
//!
//! SQLite can reuse its write-ahead log only at a moment when no read uses it. Scans that follow
//! each other without a pause leave no such moment, and the log would grow without bound. So once
//! the log is too large, new scans wait until the running scans have ended and the writer has
//! truncated the log.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::database::Database;
use super::read::{Read, ReadKind, ReadQueue};
use super::writer::Writer;
use crate::{WeakWorker, Worker};

pub(super) const READERS: usize = 4;

/// By how many bytes the log may grow before scans wait for its truncation.
const MAX_LOG_GROWTH: u64 = 64 << 20;

pub(super) struct Readers {
    workers: Vec<Worker<Reader>>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    queue: ReadQueue,
    /// The readers that have no job, with the most recently used last.
    idle: Vec<WeakWorker<Reader>>,
    running_scans: usize,
    log: Log,
    /// The log's smallest size since the last attempt to truncate it.
    log_baseline: u64,
    is_closed: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Log {
    #[default]
    Small,
    TooLarge,
    Truncating,
}

impl Readers {
    pub(super) fn spawn(
        databases: impl Iterator<Item = Database>,
        log: PathBuf,
        writer: &Worker<Writer>,
    ) -> io::Result<Self> {
        let state = Arc::<Mutex<State>>::default();
        let spawn = |database| {
            let reader =
                Reader { database, state: state.clone(), log: log.clone(), writer: writer.clone() };
            Worker::builder().name("workhive.sqlite-reader").stop_last().spawn_thread(|| reader)
        };
        let workers = databases.map(spawn).collect::<io::Result<Vec<_>>>()?;
        state.lock().idle = workers.iter().map(Worker::downgrade).collect();
        Ok(Self { workers, state })
    }

    pub(super) fn submit(&self, read: Read) {
        let mut state = self.state.lock();
        if state.is_closed || self.workers.iter().any(Worker::is_closed) {
            drop(state);
            return read.refuse();
        }
        state.queue.push(read);
        wake_reader(state);
    }
}

impl State {
    fn may_scan(&self) -> bool {
        self.log == Log::Small && self.running_scans < READERS - 1
    }

    fn note_log_size(&mut self, bytes: u64) {
        self.log_baseline = self.log_baseline.min(bytes);
        if self.log != Log::Truncating {
            let is_too_large = bytes - self.log_baseline > MAX_LOG_GROWTH;
            self.log = if is_too_large { Log::TooLarge } else { Log::Small };
        }
    }
}

/// Releases the lock, and wakes an idle reader if a read could start.
fn wake_reader(mut state: MutexGuard<'_, State>) {
    if state.queue.has_next(state.may_scan())
        && let Some(idle) = state.idle.pop()
    {
        drop(state);
        // A reader refuses the job only when it is ending, and its `drop` then answers the queue.
        if let Some(reader) = idle.upgrade() {
            let _ = reader.call(idle, Reader::serve).try_tell();
        }
    }
}

struct Reader {
    database: Database,
    state: Arc<Mutex<State>>,
    log: PathBuf,
    /// Dropped after `database`, so that the writer's connection is the last to close.
    writer: Worker<Writer>,
}

impl Reader {
    /// Runs reads until none can start.
    fn serve(&mut self, myself: WeakWorker<Self>) {
        let shared = self.state.clone();
        let mut state = shared.lock();
        loop {
            state.note_log_size(self.log_size());
            if state.log == Log::TooLarge && state.running_scans == 0 {
                state.log = Log::Truncating;
                wake_reader(state);
                let _ = self.writer.call((), Writer::truncate_log).wait();
                state = shared.lock();
                (state.log, state.log_baseline) = (Log::Small, self.log_size());
            }
            let may_scan = state.may_scan();
            let Some(read) = state.queue.pop(may_scan) else { return state.idle.push(myself) };
            let scans = usize::from(read.kind == ReadKind::Scan);
            state.running_scans += scans;
            wake_reader(state);
            read.run(&mut self.database);
            state = shared.lock();
            state.running_scans -= scans;
        }
    }

    fn log_size(&self) -> u64 {
        self.log.metadata().map_or(0, |log| log.len())
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut queue = {
            let mut state = self.state.lock();
            state.is_closed = true;
            std::mem::take(&mut state.queue)
        };
        while let Some(read) = queue.pop(true) {
            read.refuse();
        }
    }
}

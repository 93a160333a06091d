//! Taking turns at SQLite's write lock.
//!
//! SQLite keeps no queue for that lock. A waiting connection sleeps and tries again, so it loses to
//! a writer that begins its next transaction right after each commit. Every writer therefore holds
//! a second lock, the turnstile, while it waits for the write lock. A writer that has just
//! committed finds the turnstile taken, and so cannot pass the writer that is waiting.
//!
//! The turnstile is an advisory lock on the `-wal` file, which SQLite itself never locks. It only
//! orders writers: programs that ignore it are safe, and compete by trying often.

use std::cell::Cell;
use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};

use fs4::{FileExt, TryLockError};
use rusqlite::Connection;

/// How long a statement waits for another connection's lock.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a writer waits for the turnstile before it goes on without.
const TURNSTILE_TIMEOUT: Duration = Duration::from_millis(100);

/// How long a writer stops waiting for a turnstile whose holder seems to be frozen.
const SKIP_TIME: Duration = Duration::from_secs(1);

const SHORTEST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

pub(super) struct Turnstile {
    log: Option<File>,
    skip_until: Instant,
}

impl Turnstile {
    /// With no `log`, or on Windows, where a lock would bar SQLite's own writes, all writers pass.
    pub(super) fn new(log: Option<&Path>) -> Self {
        let log = log.filter(|_| cfg!(unix)).and_then(|log| File::open(log).ok());
        Self { log, skip_until: Instant::now() }
    }

    /// Calls `take_write_lock` when it is this writer's turn.
    pub(super) fn pass<T>(&mut self, take_write_lock: impl FnOnce() -> T) -> T {
        let Some(log) = &self.log else { return take_write_lock() };
        let began = Instant::now();
        loop {
            match FileExt::try_lock(log) {
                Ok(()) => {
                    let taken = take_write_lock();
                    let _ = FileExt::unlock(log);
                    return taken;
                }
                Err(TryLockError::WouldBlock) if began >= self.skip_until => {}
                // The turnstile is being skipped, or the file system has no such locks.
                Err(_) => return take_write_lock(),
            }
            if began.elapsed() >= TURNSTILE_TIMEOUT {
                break;
            }
            pause(began.elapsed());
        }
        let gave_up = Instant::now();
        let taken = take_write_lock();
        // The write lock was free, and yet the turnstile's holder had not taken it.
        if gave_up.elapsed() < LONGEST_PAUSE {
            self.skip_until = gave_up + SKIP_TIME;
        }
        taken
    }
}

/// Makes `connection` wait up to [`BUSY_TIMEOUT`] for a lock. SQLite's own handler would sleep up
/// to 100 ms between tries, during which the turnstile keeps other writers from the free lock.
///
/// The reference is mutable for the newer versions of `rusqlite`.
pub(super) fn wait_for_locks(connection: &mut Connection) -> rusqlite::Result<()> {
    thread_local!(static WAITING_SINCE: Cell<Instant> = Cell::new(Instant::now()));
    connection.busy_handler(Some(|earlier_tries| {
        if earlier_tries == 0 {
            WAITING_SINCE.set(Instant::now());
        }
        let waited = WAITING_SINCE.get().elapsed();
        pause(waited);
        waited < BUSY_TIMEOUT
    }))
}

/// Sleeps for a small part of the time `waited` so far. The length is random, so that no waiter
/// always comes second.
fn pause(waited: Duration) {
    let longest = (waited / 8).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
    std::thread::sleep(longest.mul_f64(0.5 + fastrand::f64() / 2.0));
}

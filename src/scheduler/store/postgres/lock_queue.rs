//! Where callers' operations wait for locks that other transactions hold.
//!
//! An application's transaction can hold a name, the quota or a row for any length of time. If every
//! operation that needs such a lock waited on the server, a few of them would take all connections.
//! So an operation's first try waits for no name and no row. If it meets a lock, it rolls back and
//! joins this process's queue for that lock, where it has no connection.
//!
//! Only the first of each queue tries again. It takes that lock before any other, so it holds up
//! nobody while it waits. A few such tries at a time may wait on the server, which wakes them as
//! soon as the lock is free. The others only test the lock.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::sync::{KeyGuard, KeyedLock};

/// The server's `lock_timeout`. A longer wait is a series of tries, so a statement that its caller
/// has given up on stops waiting within this time.
pub(super) const LOCK_TIMEOUT: Duration = Duration::from_secs(1);

/// The `lock_timeout` of a try that holds other locks, or a connection that others lack.
pub(super) const SHORT_LOCK_TIMEOUT: Duration = Duration::from_millis(100);

/// The time from the start of one try to the start of the next doubles between these bounds.
const FIRST_INTERVAL: Duration = Duration::from_millis(5);
const LONGEST_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Lock {
    /// The advisory lock that `Tx::lock` takes for this key.
    Key(String),
    Row(WorkId),
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => write!(f, "the lock {key:?}"),
            Self::Row(id) => write!(f, "the lock on work {id}"),
        }
    }
}

pub(super) struct LockQueues {
    queues: KeyedLock<Lock>,
    /// The share of the pool that may wait on the server.
    waiters: Arc<Semaphore>,
    /// How long one try waits there.
    lock_timeout: Duration,
    /// How long an operation waits in all.
    limit: Duration,
}

impl LockQueues {
    /// `writers` is the share of the pool that callers' writes have.
    pub(super) fn new(writers: usize, is_pooled: bool, limit: Duration) -> Self {
        // A pooler shares its server connections among all processes, and may have only a few.
        let are_scarce = is_pooled || writers < 4;
        Self {
            queues: KeyedLock::new(),
            waiters: Arc::new(Semaphore::new((writers / 4).max(1))),
            lock_timeout: if are_scarce { SHORT_LOCK_TIMEOUT } else { LOCK_TIMEOUT },
            limit,
        }
    }

    /// Begins the wait of an operation that has just met a lock.
    pub(super) fn join(&self) -> LockWait<'_> {
        let now = Instant::now();
        LockWait { queues: self, began: now, next_try: now, interval: FIRST_INTERVAL, head: None }
    }
}

/// One operation's wait, over all its tries.
pub(super) struct LockWait<'a> {
    queues: &'a LockQueues,
    began: Instant,
    next_try: Instant,
    interval: Duration,
    /// Held while this operation is the first of a lock's queue.
    head: Option<KeyGuard<Lock>>,
}

/// How to try an operation again after it has met a lock.
pub(super) struct LockRetry {
    /// The lock to take before the operation begins, if the store knows which lock it met.
    pub(super) first: Option<Lock>,
    /// How long to wait on the server for `first`, and the permit for that.
    pub(super) wait: Option<(Duration, OwnedSemaphorePermit)>,
}

impl LockWait<'_> {
    /// Waits until the operation, whose last try met `lock`, may try again. Fails once the operation
    /// has waited for the limit.
    pub(super) async fn next_try(&mut self, lock: Option<Lock>) -> Result<LockRetry> {
        let LockQueues { queues, waiters, lock_timeout, limit } = self.queues;
        let timed_out = || {
            let lock = lock.as_ref().map_or("a lock on the store".to_owned(), Lock::to_string);
            SchedulerError::lock_timeout(format_args!(
                "another transaction holds {lock}, and has not let go within {limit:?}"
            ))
        };
        let deadline = self.began + *limit;
        if Instant::now() >= deadline {
            return Err(timed_out());
        }
        if self.head.as_ref().map(KeyGuard::key) != lock.as_ref() {
            self.head = None;
            if let Some(lock) = &lock {
                let head = timeout_at(deadline, queues.lock(lock.clone())).await;
                self.head = Some(head.map_err(|_| timed_out())?);
            }
        }
        if self.next_try > Instant::now() {
            sleep_until(self.next_try).await;
        }
        let mut wait = None;
        if lock.is_some()
            && let Ok(Ok(permit)) = timeout(self.interval, waiters.clone().acquire_owned()).await
        {
            wait = Some((*lock_timeout, permit));
        }
        self.next_try = Instant::now() + self.interval;
        self.interval = (2 * self.interval).min(LONGEST_INTERVAL);
        Ok(LockRetry { first: lock, wait })
    }
}

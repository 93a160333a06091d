//! Sending a worker's one-off timers in the order in which they fall due.
//!
//! Each timer is a task, and tasks that wake together run in any order. So a timer takes a
//! [`Ticket`] when it is set, and waits until no earlier ticket for its worker is left. The holders
//! of those are due as well, so the wait is short.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Poll, Waker};

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::error::WorkerId;

/// The tickets that exist, each with the waker of its timer once that waits.
type Tickets = BTreeMap<Key, Option<Waker>>;

/// Shared by all workers, so that a worker needs no memory of its own for this.
static SHARDS: [Mutex<Tickets>; 64] = [const { Mutex::new(BTreeMap::new()) }; 64];

/// What the holder of a ticket has yet to do. Tickets wait only for others of the same step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    /// To make its first attempt to send.
    Attempt,
    /// To get its job into the mailbox, which may mean waiting for room.
    Send,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    queue: (WorkerId, Step),
    due: Instant,
    serial: u64,
}

/// A timer's position among those of its worker. Dropping the ticket lets the next timer go.
pub(super) struct Ticket {
    key: Key,
    shard: &'static Mutex<Tickets>,
}

impl Ticket {
    pub(super) fn new(worker: WorkerId, step: Step, due: Instant) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let key =
            Key { queue: (worker, step), due, serial: SERIAL.fetch_add(1, Ordering::Relaxed) };
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(worker);
        let shard = &SHARDS[hash as usize % SHARDS.len()];
        shard.lock().insert(key, None);
        Self { key, shard }
    }

    /// Resolves once no earlier ticket is left.
    pub(super) fn first(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| {
            let mut tickets = self.shard.lock();
            let before = tickets.range(..self.key).next_back();
            if before.is_none_or(|(before, _)| before.queue != self.key.queue) {
                return Poll::Ready(());
            }
            let _stale = tickets.insert(self.key, Some(cx.waker().clone()));
            drop(tickets);
            Poll::Pending
        })
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut tickets = self.shard.lock();
        let _own = tickets.remove(&self.key);
        let next = tickets.range_mut(self.key..).next();
        let waker =
            next.filter(|(next, _)| next.queue == self.key.queue).and_then(|(_, it)| it.take());
        drop(tickets);
        if let Some(waker) = waker {
            waker.wake();
        }
    }
}

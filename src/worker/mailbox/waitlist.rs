//! The senders that wait for room in a full mailbox, in the order in which they get it.

use std::collections::BTreeMap;
use std::task::Waker;

/// A waiter's position. Urgent senders sort before the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WaiterKey {
    is_normal: bool,
    serial: u64,
}

#[derive(Default)]
pub(super) struct Waitlist {
    waiters: BTreeMap<WaiterKey, Waiter>,
    next_serial: u64,
    /// How many of the waiters are workers.
    workers: usize,
}

struct Waiter {
    waker: Waker,
    is_worker: bool,
}

impl Waitlist {
    pub(super) fn add(&mut self, is_urgent: bool, is_worker: bool) -> WaiterKey {
        let key = WaiterKey { is_normal: !is_urgent, serial: self.next_serial };
        self.next_serial += 1;
        self.workers += usize::from(is_worker);
        self.waiters.insert(key, Waiter { waker: Waker::noop().clone(), is_worker });
        key
    }

    pub(super) fn waker_mut(&mut self, key: WaiterKey) -> Option<&mut Waker> {
        self.waiters.get_mut(&key).map(|waiter| &mut waiter.waker)
    }

    pub(super) fn remove(&mut self, key: WaiterKey) -> Option<Waker> {
        let waiter = self.waiters.remove(&key)?;
        self.workers -= usize::from(waiter.is_worker);
        Some(waiter.waker)
    }

    pub(super) fn pop_first(&mut self) -> Option<Waker> {
        self.remove(*self.waiters.first_key_value()?.0)
    }

    pub(super) fn pop_first_worker(&mut self) -> Option<Waker> {
        if self.workers == 0 {
            return None;
        }
        self.remove(*self.waiters.iter().find(|(_, waiter)| waiter.is_worker)?.0)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }
}

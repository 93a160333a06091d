//! The places that a mailbox keeps for forwarded outputs, counted by the upstream worker that will
//! fill each.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::error::WorkerId;

#[derive(Default)]
pub(super) struct Reservations {
    pub(super) total: usize,
    /// Most mailboxes have a single upstream worker, which then costs no look-up.
    first: Option<(WorkerId, usize)>,
    others: BTreeMap<WorkerId, usize>,
}

impl Reservations {
    #[inline]
    pub(super) fn add(&mut self, upstream: WorkerId) {
        self.total += 1;
        match &mut self.first {
            Some((id, places)) if *id == upstream => *places += 1,
            Some((_, 1..)) => self.add_other(upstream),
            unused => *unused = Some((upstream, 1)),
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, upstream: WorkerId) {
        self.total -= 1;
        match &mut self.first {
            Some((id, places @ 1..)) if *id == upstream => *places -= 1,
            _ => self.remove_other(upstream),
        }
    }

    fn add_other(&mut self, upstream: WorkerId) {
        *self.others.entry(upstream).or_default() += 1;
    }

    fn remove_other(&mut self, upstream: WorkerId) {
        if let Entry::Occupied(mut places) = self.others.entry(upstream) {
            *places.get_mut() -= 1;
            if *places.get() == 0 {
                places.remove();
            }
        }
    }

    /// The workers that hold a reservation, sorted.
    pub(super) fn upstream_ids(&self) -> Vec<WorkerId> {
        let first = self.first.filter(|(_, places)| *places > 0).map(|(id, _)| id);
        let mut ids: Vec<_> = self.others.keys().copied().chain(first).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }
}

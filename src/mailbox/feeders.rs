//! The places that a mailbox keeps for forwarded outputs, counted by the worker that will fill
//! each.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::error::WorkerId;

#[derive(Default)]
pub(super) struct Feeders {
    /// Most mailboxes have a single feeder, which then costs no look-up.
    first: Option<(WorkerId, usize)>,
    others: BTreeMap<WorkerId, usize>,
}

impl Feeders {
    #[inline]
    pub(super) fn add(&mut self, feeder: WorkerId) {
        match &mut self.first {
            Some((id, places)) if *id == feeder => *places += 1,
            Some((_, 1..)) => self.add_other(feeder),
            unused => *unused = Some((feeder, 1)),
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, feeder: WorkerId) {
        match &mut self.first {
            Some((id, places @ 1..)) if *id == feeder => *places -= 1,
            _ => self.remove_other(feeder),
        }
    }

    fn add_other(&mut self, feeder: WorkerId) {
        *self.others.entry(feeder).or_default() += 1;
    }

    fn remove_other(&mut self, feeder: WorkerId) {
        if let Entry::Occupied(mut places) = self.others.entry(feeder) {
            *places.get_mut() -= 1;
            if *places.get() == 0 {
                places.remove();
            }
        }
    }

    /// In order.
    pub(super) fn ids(&self) -> Vec<WorkerId> {
        let first = self.first.filter(|(_, places)| *places > 0).map(|(id, _)| id);
        let mut ids: Vec<_> = self.others.keys().copied().chain(first).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }
}

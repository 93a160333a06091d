//! What the dispatcher remembers of the partitions that need a named condition, once there are too
//! many for each claim to search them all.
//!
//! A claim then looks only at those that may have become runnable: this process has queued work in
//! them, their constraint has come to hold, their time has come, or they are the most urgent of
//! those that were runnable before. A search of all partitions, at a pace that keeps it a small part
//! of the time, finds the work that other processes have queued.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem::take;
use std::time::Duration;

use tokio::time::Instant;

use crate::scheduler::model::{Constraint, ConstraintValues, Needs, Time, WorkId};
use crate::scheduler::ops::Search;
use crate::scheduler::store::{ChangeBus, KindAndNeeds, PartitionHead};

/// Up to this many partitions with a named condition, each claim searches them all.
const FEW: usize = 64;

/// The time from one search of all partitions to the next, for each partition that it found.
const PAUSE_PER_PARTITION: Duration = Duration::from_micros(200);

/// A partition's head and needs. The head that is to run first is the least.
type Ranked = (Reverse<i16>, Time, WorkId, String);

#[derive(Default)]
pub(super) struct PartitionCache {
    /// When all partitions may be searched again, and the bus's count of queuings at the last such
    /// search. `None` while they are few.
    next_search: Option<(Instant, u64)>,
    /// The due partitions that cannot run, each under one constraint that does not hold.
    unmet: HashMap<Constraint, BTreeSet<KindAndNeeds>>,
    /// Those whose constraint has changed since the last claim.
    changed: BTreeSet<KindAndNeeds>,
    /// The partitions that are not due, with when they will be.
    delayed: BTreeSet<(Instant, KindAndNeeds)>,
    /// The partitions that could run when they were last seen, by kind.
    runnable: BTreeMap<String, BTreeSet<Ranked>>,
}

/// What [`PartitionCache::search`] leaves for [`PartitionCache::update`].
pub(super) struct Searched {
    is_all: bool,
    queuings: u64,
    runnable: usize,
}

impl PartitionCache {
    /// To be called after the constraint has come to hold.
    pub(super) fn constraint_holds(&mut self, constraint: &Constraint) {
        self.changed.extend(self.unmet.remove(constraint).into_iter().flatten());
    }

    /// Chooses the partitions for a claim of `slots`, and forgets them until `update`.
    pub(super) fn search(
        &mut self,
        slots: usize,
        values: &ConstraintValues,
        bus: &ChangeBus,
    ) -> (Search, Searched) {
        let (now, queuings) = (Instant::now(), bus.queuings());
        let mut listed = take(&mut *bus.conditional.lock());
        let is_all = self.next_search.is_none_or(|(at, _)| at <= now);
        let searched = Searched { is_all, queuings, runnable: self.runnable_count() };
        if is_all {
            return (Search::All, searched);
        }
        for (sensed, _) in &Constraint::SYSTEM {
            if values.get(sensed) == Some(&true) {
                self.constraint_holds(sensed);
            }
        }
        listed.extend(take(&mut self.changed));
        while self.delayed.first().is_some_and(|(at, _)| *at <= now) {
            listed.extend(self.delayed.pop_first().map(|(_, partition)| partition));
        }
        // The last claim may have emptied as many partitions as it had slots.
        for (kind, heads) in &mut self.runnable {
            let first = std::iter::from_fn(|| heads.pop_first()).take(2 * slots);
            listed.extend(first.map(|(.., needs)| KindAndNeeds { kind: kind.clone(), needs }));
        }
        (Search::Listed(Vec::from_iter(listed)), searched)
    }

    /// Takes in the partitions that a claim found. `values` must have been read under this cache's
    /// lock. Gives how soon another claim is needed, if at all.
    pub(super) fn update(
        &mut self,
        searched: &Searched,
        found: Vec<(PartitionHead, Duration)>,
        values: &ConstraintValues,
        bus: &ChangeBus,
    ) -> Option<Duration> {
        let now = Instant::now();
        if searched.is_all {
            let pause = PAUSE_PER_PARTITION.saturating_mul(found.len() as u32);
            let next_search = (found.len() > FEW).then(|| (now + pause, searched.queuings));
            *self = Self { next_search, ..Self::default() };
        }
        let (search_at, queuings) = self.next_search?;
        found.into_iter().for_each(|(head, due_in)| self.add(head, due_in, values, now));

        // Partitions that turned out empty may have kept runnable ones off the list.
        let has_others = (1..searched.runnable).contains(&self.runnable_count());
        let times = [
            has_others.then_some(now),
            self.delayed.first().map(|(at, _)| *at),
            (bus.queuings() != queuings).then_some(search_at),
        ];
        times.into_iter().flatten().min().map(|at| at.saturating_duration_since(now))
    }

    /// The sensors' constraints that due work in the cache waits for.
    pub(super) fn sensed_constraints(&self) -> impl Iterator<Item = Constraint> {
        let sensed = Constraint::SYSTEM.into_iter().map(|(constraint, _)| constraint);
        sensed.filter(|constraint| self.unmet.contains_key(constraint))
    }

    fn add(
        &mut self,
        head: PartitionHead,
        due_in: Duration,
        values: &ConstraintValues,
        now: Instant,
    ) {
        let PartitionHead { partition, run_at, id } = head;
        let (kind, needs) = (partition.kind, partition.needs);
        if !due_in.is_zero() {
            // Work that is due in more than a day is found again by a later search.
            let at = now + due_in.min(Duration::from_secs(24 * 60 * 60));
            self.delayed.insert((at, KindAndNeeds { kind, needs }));
        } else if let Some(unmet) = Needs::decode(&needs).unmet(values).next() {
            self.unmet.entry(unmet.clone()).or_default().insert(KindAndNeeds { kind, needs });
        } else {
            let head = (Reverse(partition.rank), run_at, id, needs);
            self.runnable.entry(kind).or_default().insert(head);
        }
    }

    fn runnable_count(&self) -> usize {
        self.runnable.values().map(BTreeSet::len).sum()
    }
}

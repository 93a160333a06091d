//! Decides which observers must read again, and wakes only those.
//!
//! | change | whom it wakes |
//! | --- | --- |
//! | of known work | the observers that show or name it, and the queries that it matches now |
//! | of a constraint | those that show waiting work with that constraint |
//! | of unknown work | those whose work turns out to differ, and the queries that could gain work |
//! | time, or any work | those whose work turns out to wait for something else |
//!
//! An observer that has been woken and has not read since costs nothing more.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::mem::take;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

use super::infos::{MAX_INFOS, find_by_id};
use super::pace::{Pace, timed};
use super::task::Task;
use crate::scheduler::inspect::info::WorkInfo;
use crate::scheduler::model::{Constraint, WorkId, WorkState};
use crate::scheduler::ops::FindLabels;
use crate::scheduler::runner::Shared;
use crate::scheduler::store::{Change, Filter, Labels, MAX_LOOKUPS, hull};

/// How often the changes of other work lead to a check of what queued work waits for.
const QUEUED_INTERVAL: Duration = Duration::from_millis(100);

/// How many observers may repeat their queries at once. The store's other readers need their turns.
const QUERIES_AT_ONCE: usize = 2;

pub(crate) struct Observers {
    table: Mutex<Table>,
    pub(crate) query_permits: Semaphore,
    on_unmatched: Notify,
    on_doubt: Notify,
    on_change: Notify,
}

#[derive(Default)]
struct Table {
    entries: HashMap<u64, Entry>,
    next_key: u64,
    /// Each entry's interests, with its key.
    index: BTreeSet<(Interest, u64)>,
    /// How many entries have a filter without ids.
    open_queries: usize,
    /// How many changes have been published.
    changes: u64,
    /// Changed work that has yet to be matched against the filters.
    unmatched: Vec<WorkId>,
    /// Work has changed that is not in `unmatched`.
    has_unknown: bool,
    doubts: Doubts,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Interest {
    Work(WorkId),
    Constraint(Constraint),
}

struct Entry {
    filter: Arc<Filter>,
    /// The result of the observer's last read.
    shown: Arc<[WorkInfo]>,
    /// The interests that come from `shown`. The filter's ids are interests too.
    interests: BTreeSet<Interest>,
    /// A read has begun, and `shown` is not its result yet.
    is_reading: bool,
    /// The observer must read again.
    is_due: bool,
    /// The observer must read again without a pause.
    is_urgent: bool,
    wake: Arc<Notify>,
}

/// Which of the shown work may differ from what the store has.
#[derive(Default)]
struct Doubts {
    within: Option<RangeInclusive<WorkId>>,
    queued: bool,
    blocked: bool,
    /// The entries during whose last read something changed.
    keys: HashSet<u64>,
}

impl Doubts {
    fn covers(&self, key: u64, info: &WorkInfo) -> bool {
        self.within.as_ref().is_some_and(|range| range.contains(&info.id()))
            || (self.queued && info.state().is_queued())
            || (self.blocked && info.state() == WorkState::Blocked)
            || self.keys.contains(&key)
    }
}

impl Default for Observers {
    fn default() -> Self {
        let (table, on_unmatched, on_doubt, on_change) = Default::default();
        let query_permits = Semaphore::new(QUERIES_AT_ONCE);
        Self { table, query_permits, on_unmatched, on_doubt, on_change }
    }
}

impl Observers {
    /// The new observer is due, for its first read.
    pub(crate) fn subscribe(self: &Arc<Self>, filter: Arc<Filter>) -> Subscription {
        let (mut table, wake) = (self.table.lock(), Arc::new(Notify::new()));
        let key = table.next_key;
        table.next_key += 1;
        table.open_queries += usize::from(filter.ids.is_none());
        table.index.extend(filter.ids.iter().flatten().map(|&id| (Interest::Work(id), key)));
        let (shown, interests) = Default::default();
        let (is_reading, is_due, is_urgent) = (false, true, false);
        let entry =
            Entry { filter, shown, interests, is_reading, is_due, is_urgent, wake: wake.clone() };
        table.entries.insert(key, entry);
        Subscription { observers: self.clone(), key, wake, changes: 0 }
    }

    pub(super) fn notify(&self, change: &Change<'_>) {
        let mut table = self.table.lock();
        if table.entries.is_empty() {
            return;
        }
        table.changes += 1;
        match change {
            Change::Ids(ids) => {
                ids.iter().for_each(|&id| table.wake_interested(Interest::Work(id)));
                if table.open_queries > 0 {
                    if table.unmatched.len() + ids.len() <= MAX_LOOKUPS {
                        table.unmatched.extend_from_slice(ids);
                    } else {
                        table.has_unknown = true;
                    }
                    self.on_unmatched.notify_one();
                }
                self.on_change.notify_one();
            }
            Change::Within(range) => {
                table.doubts.within = Some(hull(table.doubts.within.take(), range));
                table.has_unknown = true;
                self.on_doubt.notify_one();
                self.on_unmatched.notify_one();
                self.on_change.notify_one();
            }
            Change::Constraint(constraint) => {
                table.wake_interested(Interest::Constraint((*constraint).clone()));
            }
            Change::Time => {
                (table.doubts.queued, table.doubts.blocked) = (true, true);
                self.on_doubt.notify_one();
            }
            Change::Everything => {
                for entry in table.entries.values_mut() {
                    (entry.is_due, entry.is_urgent) = (true, true);
                    entry.wake.notify_one();
                }
            }
        }
    }

    pub(super) async fn run(&self, task: &Task) {
        tokio::join!(self.keep_matching(task), self.keep_checking(task), self.doubt_queued(task));
    }

    async fn keep_matching(&self, task: &Task) -> Option<()> {
        let mut pace = Pace::default();
        loop {
            task.idle(self.on_unmatched.notified()).await?;
            pace.charge(timed(self.match_changes(&task.shared)).await.1);
            task.sleep(pace.pause()).await?;
        }
    }

    /// Wakes the observers whose queries may choose work that they do not show.
    async fn match_changes(&self, shared: &Shared) {
        let (mut ids, queries) = {
            let table = &mut *self.table.lock();
            let ids = take(&mut table.unmatched);
            if take(&mut table.has_unknown) {
                table.entries.values_mut().filter(|entry| entry.may_gain()).for_each(Entry::wake);
            }
            let open = table.entries.iter().filter(|(_, it)| !it.is_due && it.filter.ids.is_none());
            (ids, Vec::from_iter(open.map(|(key, entry)| (*key, entry.reach()))))
        };
        if ids.is_empty() || queries.is_empty() {
            return;
        }
        ids.sort_unstable();
        ids.dedup();
        let changed = shared.store.run(FindLabels(ids)).await;
        let changed = changed.as_deref().map(LabelIndex::new);
        // After an error all of them read, and so retry or end.
        let is_concerned = |filter| changed.as_ref().map_or(true, |it| it.has_match(filter));
        self.wake(queries.iter().filter(|(_, filter)| is_concerned(filter)).map(|(key, _)| *key));
    }

    async fn keep_checking(&self, task: &Task) -> Option<()> {
        let mut pace = Pace::default();
        loop {
            task.idle(self.on_doubt.notified()).await?;
            pace.charge(timed(self.check_doubts(&task.shared)).await.1);
            task.sleep(pace.pause()).await?;
        }
    }

    /// Reads the shown work that is in doubt, and wakes the observers for which it differs.
    async fn check_doubts(&self, shared: &Shared) {
        let (doubts, pages) = {
            let mut table = self.table.lock();
            let current = table.entries.iter().filter(|(_, entry)| !entry.is_due);
            let pages = Vec::from_iter(current.map(|(key, entry)| (*key, entry.shown.clone())));
            (take(&mut table.doubts), pages)
        };
        let mut doubted = BTreeMap::<_, Vec<_>>::new();
        for (key, page) in &pages {
            for info in page.iter().filter(|info| doubts.covers(*key, info)) {
                doubted.entry(info.id()).or_default().push((*key, info));
            }
        }
        for batch in Vec::from_iter(doubted).chunks(MAX_INFOS) {
            // After an error all of them read, and so retry or end.
            let ids = batch.iter().map(|(id, _)| *id).collect();
            let found = find_by_id(shared, ids).await.unwrap_or_default();
            let shown = batch.iter().flat_map(|(_, shown)| shown);
            self.wake(shown.filter(|(_, it)| found.get(&it.id()) != Some(it)).map(|(key, _)| *key));
        }
    }

    /// Whether queued work waits for a limit depends on other work, so any change puts it in doubt.
    async fn doubt_queued(&self, task: &Task) -> Option<()> {
        loop {
            task.idle(self.on_change.notified()).await?;
            self.table.lock().doubts.queued = true;
            self.on_doubt.notify_one();
            task.sleep(QUEUED_INTERVAL).await?;
        }
    }

    fn wake(&self, keys: impl Iterator<Item = u64>) {
        // Collected first, so that the lock is not held for the comparisons.
        let (keys, mut table) = (Vec::from_iter(keys), self.table.lock());
        keys.iter().for_each(|key| _ = table.entries.get_mut(key).map(Entry::wake));
    }
}

impl Table {
    fn wake_interested(&mut self, interest: Interest) {
        for (_, key) in self.index.range((interest.clone(), 0)..=(interest, u64::MAX)) {
            self.entries.get_mut(key).map(Entry::wake);
        }
    }
}

impl Entry {
    fn wake(&mut self) {
        if !std::mem::replace(&mut self.is_due, true) {
            self.wake.notify_one();
        }
    }

    /// The filter for the work that could enter the page. Work past a full page cannot.
    fn reach(&self) -> Filter {
        let mut filter = Filter::clone(&self.filter);
        let is_full = !self.is_reading && filter.limit == Some(self.shown.len());
        if let Some(last) = self.shown.last().filter(|_| is_full) {
            *(if filter.newest_first { &mut filter.after } else { &mut filter.before }) =
                Some(last.id());
        }
        filter
    }

    /// Whether the filter could come to choose work that is not shown.
    fn may_gain(&self) -> bool {
        self.filter.ids.as_ref().is_none_or(|ids| ids.len() > self.shown.len())
    }
}

/// Changed work by its tags and names, so that matching many filters does not take a pass over all
/// of it for each.
struct LabelIndex<'a> {
    all: &'a [Labels],
    by_text: HashMap<&'a str, Vec<&'a Labels>>,
}

impl<'a> LabelIndex<'a> {
    fn new(all: &'a [Labels]) -> Self {
        let mut by_text = HashMap::<_, Vec<_>>::new();
        for labels in all {
            for text in labels.tags.iter().chain(&labels.name) {
                by_text.entry(text.as_str()).or_default().push(labels);
            }
        }
        Self { all, by_text }
    }

    fn has_match(&self, filter: &Filter) -> bool {
        let texts = if filter.names.is_empty() { &filter.tags } else { &filter.names };
        if texts.is_empty() {
            return self.all.iter().any(|labels| filter.may_match(labels));
        }
        let candidates = texts.iter().filter_map(|text| self.by_text.get(text.as_str()));
        candidates.flatten().any(|labels| filter.may_match(labels))
    }
}

/// One observer's entry in the table, which is removed when this is dropped.
pub(crate) struct Subscription {
    observers: Arc<Observers>,
    key: u64,
    wake: Arc<Notify>,
    /// How many changes had been published when the last read began.
    changes: u64,
}

impl Subscription {
    /// Waits until the observer must read again.
    pub(crate) async fn due(&self) {
        self.until(|entry| entry.is_due).await;
    }

    /// Waits until the observer must read again without a pause.
    pub(crate) async fn urgent(&self) {
        self.until(|entry| entry.is_urgent).await;
    }

    async fn until(&self, holds: fn(&Entry) -> bool) {
        while !holds(&self.observers.table.lock().entries[&self.key]) {
            self.wake.notified().await;
        }
    }

    /// Must be called before each read, so that a change during the read makes it due again.
    pub(crate) fn begin_read(&mut self) {
        let mut table = self.observers.table.lock();
        self.changes = table.changes;
        if let Some(entry) = table.entries.get_mut(&self.key) {
            (entry.is_reading, entry.is_due, entry.is_urgent) = (true, false, false);
        }
    }

    /// Records the result of the read.
    pub(crate) fn show(&self, shown: Arc<[WorkInfo]>) {
        let (key, table) = (self.key, &mut *self.observers.table.lock());
        let Some(entry) = table.entries.get_mut(&key) else { return };
        let constraints = shown.iter().flat_map(|info| info.constraints.iter().cloned());
        let mut interests: BTreeSet<_> = constraints.map(Interest::Constraint).collect();
        if entry.filter.ids.is_none() {
            interests.extend(shown.iter().map(|info| Interest::Work(info.id())));
        }
        for lost in entry.interests.difference(&interests) {
            table.index.remove(&(lost.clone(), key));
        }
        table.index.extend(interests.difference(&entry.interests).map(|it| (it.clone(), key)));
        (entry.shown, entry.interests, entry.is_reading) = (shown, interests, false);
        // The changes during the read were judged by what was shown before it.
        if table.changes != self.changes && !entry.is_due {
            table.doubts.keys.insert(key);
            self.observers.on_doubt.notify_one();
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let mut table = self.observers.table.lock();
        let Some(Entry { filter, interests, .. }) = table.entries.remove(&self.key) else { return };
        table.open_queries -= usize::from(filter.ids.is_none());
        for interest in filter.ids.iter().flatten().map(|&id| Interest::Work(id)).chain(interests) {
            table.index.remove(&(interest, self.key));
        }
    }
}

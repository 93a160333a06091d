//! The callers that wait for work to finish. Each is woken once, with its answer.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem::take;
use std::ops::RangeInclusive;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::timeout;

use super::pace::{Pace, timed};
use super::task::Task;
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{Record, WorkId, WorkState};
use crate::scheduler::ops::{Find, FindEnded};
use crate::scheduler::runner::Shared;
use crate::scheduler::store::{ALL_IDS, Change, Filter, MAX_LOOKUPS, hull};

/// The most records in one read. Each may have a large output.
const MAX_RECORDS: usize = 256;

/// Up to this many records are read without first asking which of them have ended.
const FEW: usize = 8;

/// The records that a wait gives, or the errors in their place.
type Answers = Vec<(WorkId, Result<Record>)>;

#[derive(Default)]
pub(crate) struct Ends {
    table: Mutex<Table>,
    on_dirty: Notify,
    on_suspect: Notify,
}

#[derive(Default)]
struct Table {
    /// By their keys, which rise in the order in which the waits began.
    waits: HashMap<u64, Wait>,
    next_key: u64,
    /// Each piece of work that is still awaited, with the key of its wait.
    awaited: BTreeSet<(WorkId, u64)>,
    /// The awaited work to read next, and whether its record is needed even if it has not ended.
    dirty: BTreeMap<WorkId, bool>,
    /// A range in which some work may have changed.
    suspect: Option<RangeInclusive<WorkId>>,
    is_stopped: bool,
}

struct Wait {
    /// `None` waits for the work to finish, and needs no record of a success.
    is_settled: Option<fn(&Record) -> bool>,
    left: usize,
    answers: Answers,
    reply: oneshot::Sender<Answers>,
}

impl Ends {
    /// Waits until the record of work `id` satisfies `is_settled`, and gives that record.
    /// `is_settled` must hold for all finished work. For unfinished work, only its first verdict is
    /// sure to be asked for.
    pub(crate) async fn settled(
        &self,
        id: WorkId,
        is_settled: fn(&Record) -> bool,
    ) -> Result<Record> {
        let answer = self.wait(&[id], Some(is_settled)).await.pop();
        answer.map_or_else(|| Err(SchedulerError::closed()), |(_, answer)| answer)
    }

    /// Waits until all of `ids`, which must differ, have finished. Gives the record, or an error,
    /// for each that did not succeed.
    pub(crate) async fn unsuccessful(&self, ids: &[WorkId]) -> Answers {
        self.wait(ids, None).await
    }

    async fn wait(&self, ids: &[WorkId], is_settled: Option<fn(&Record) -> bool>) -> Answers {
        let (reply, answers) = oneshot::channel();
        let wait = Wait { is_settled, left: ids.len(), answers: Answers::new(), reply };
        let key = self.table.lock().insert(ids, wait);
        let _registered = RemoveOnDrop { ends: self, ids, key };
        self.on_dirty.notify_one();
        let closed = |_| ids.iter().map(|&id| (id, Err(SchedulerError::closed()))).collect();
        answers.await.unwrap_or_else(closed)
    }

    pub(super) fn notify(&self, change: &Change<'_>) {
        let mut table = self.table.lock();
        if table.awaited.is_empty() {
            return;
        }
        match change {
            Change::Ids(ids) => ids.iter().for_each(|&id| table.mark_dirty(id)),
            Change::Within(range) => {
                table.suspect = Some(hull(table.suspect.take(), range));
                self.on_suspect.notify_one();
            }
            Change::Everything => table.mark_all_dirty(),
            Change::Constraint(_) | Change::Time => {}
        }
        if !table.dirty.is_empty() {
            self.on_dirty.notify_one();
        }
    }

    /// Fails all waits, those to come too.
    pub(super) fn stop(&self) {
        let stopped = Table { is_stopped: true, ..Table::default() };
        drop(std::mem::replace(&mut *self.table.lock(), stopped));
    }

    pub(super) async fn run(&self, task: &Task) {
        tokio::join!(self.keep_reading(task), self.keep_searching(task));
    }

    /// Reads the dirty work, and answers the waits that it settles.
    async fn keep_reading(&self, task: &Task) -> Option<()> {
        let shared = &task.shared;
        loop {
            task.idle(self.on_dirty.notified()).await?;
            // A read that begins after the scheduler has closed is the final one.
            let was_closed = shared.is_closed();
            let (dirty, before) = {
                let mut table = self.table.lock();
                if was_closed {
                    table.mark_all_dirty();
                }
                (take(&mut table.dirty), table.next_key)
            };
            match self.read(shared, &dirty, before).await {
                Err(error) if error.kind() != SchedulerErrorKind::Store => {
                    self.table.lock().fail(before, &error);
                }
                _ if was_closed => self.table.lock().fail(before, &SchedulerError::closed()),
                Err(_) => {
                    self.table.lock().restore(dirty);
                    let changed = timeout(shared.settings.poll_interval, self.on_dirty.notified());
                    let _ = task.idle(changed).await?;
                    self.on_dirty.notify_one();
                }
                Ok(()) => {}
            }
        }
    }

    /// Answers only the waits whose keys are below `before`. The others began after this read, so
    /// its result may be too old for them.
    async fn read(
        &self,
        shared: &Shared,
        dirty: &BTreeMap<WorkId, bool>,
        before: u64,
    ) -> Result<()> {
        let (mut to_read, mut to_check) = (Vec::new(), Vec::new());
        for (&id, &needs_record) in dirty {
            if needs_record || dirty.len() <= FEW { to_read.push(id) } else { to_check.push(id) }
        }
        for ids in to_check.chunks(MAX_LOOKUPS) {
            let ended = shared.store.run(FindEnded(ids.to_vec())).await?;
            let mut table = self.table.lock();
            for (id, succeeded) in ended {
                for key in table.keys(id, before) {
                    if succeeded && table.waits[&key].is_settled.is_none() {
                        table.settle(id, key, None);
                    } else if to_read.last() != Some(&id) {
                        to_read.push(id);
                    }
                }
            }
        }
        for ids in to_read.chunks(MAX_RECORDS) {
            let found = shared.store.run(Find(Filter::ids(ids.iter().copied()))).await?;
            let mut found: HashMap<_, _> = found.into_iter().map(|it| (it.id, it)).collect();
            let mut table = self.table.lock();
            ids.iter().for_each(|id| table.answer(*id, found.remove(id).as_ref(), before));
        }
        Ok(())
    }

    /// Finds the awaited work in the suspect range that has ended, and marks it as dirty.
    async fn keep_searching(&self, task: &Task) -> Option<()> {
        let mut pace = Pace::default();
        loop {
            task.idle(self.on_suspect.notified()).await?;
            let ((), cost) = timed(self.search(&task.shared)).await;
            pace.charge(cost);
            task.sleep(pace.pause()).await?;
        }
    }

    async fn search(&self, shared: &Shared) {
        let suspects = {
            let mut table = self.table.lock();
            table.suspect.take().map(|range| table.within(range)).unwrap_or_default()
        };
        for ids in suspects.chunks(MAX_LOOKUPS) {
            let dirty = match shared.store.run(FindEnded(ids.to_vec())).await {
                Ok(ended) => ended.into_iter().map(|(id, _)| id).collect(),
                // `keep_reading` retries, or reports the error.
                Err(_) => ids.to_vec(),
            };
            self.notify(&Change::Ids(&dirty));
        }
    }
}

impl Table {
    fn insert(&mut self, ids: &[WorkId], wait: Wait) -> u64 {
        let key = self.next_key;
        self.next_key += 1;
        // A wait that is not inserted ends at once, since its sender is dropped.
        if !self.is_stopped && !ids.is_empty() {
            for &id in ids {
                self.awaited.insert((id, key));
                *self.dirty.entry(id).or_default() |= wait.is_settled.is_some();
            }
            self.waits.insert(key, wait);
        }
        key
    }

    /// The keys below `before` of the waits for `id`.
    fn keys(&self, id: WorkId, before: u64) -> Vec<u64> {
        self.awaited.range((id, 0)..(id, before)).map(|(_, key)| *key).collect()
    }

    fn within(&self, range: RangeInclusive<WorkId>) -> Vec<WorkId> {
        let awaited = self.awaited.range((*range.start(), 0)..=(*range.end(), u64::MAX));
        let mut ids: Vec<_> = awaited.map(|(id, _)| *id).collect();
        ids.dedup();
        ids
    }

    fn is_awaited(&self, id: WorkId) -> bool {
        self.awaited.range((id, 0)..=(id, u64::MAX)).next().is_some()
    }

    fn mark_dirty(&mut self, id: WorkId) {
        if self.is_awaited(id) {
            self.dirty.entry(id).or_default();
        }
    }

    fn mark_all_dirty(&mut self) {
        self.within(ALL_IDS).into_iter().for_each(|id| _ = self.dirty.entry(id).or_default());
    }

    /// Puts back the dirty work of a read that failed.
    fn restore(&mut self, dirty: BTreeMap<WorkId, bool>) {
        for (id, needs_record) in dirty {
            if self.is_awaited(id) {
                *self.dirty.entry(id).or_default() |= needs_record;
            }
        }
    }

    /// Settles the waits for `id` that `record` satisfies. `None` means that it is not stored.
    fn answer(&mut self, id: WorkId, record: Option<&Record>, before: u64) {
        for key in self.keys(id, before) {
            let answer = match (record, self.waits[&key].is_settled) {
                (None, _) => Some(Err(SchedulerError::not_found(id))),
                (Some(record), Some(is_settled)) if is_settled(record) => Some(Ok(record.clone())),
                (Some(record), None) if record.state.is_finished() => {
                    (record.state != WorkState::Succeeded).then(|| Ok(record.clone()))
                }
                _ => continue,
            };
            self.settle(id, key, answer);
        }
    }

    fn fail(&mut self, before: u64, error: &SchedulerError) {
        let failed: Vec<_> =
            self.awaited.iter().copied().filter(|(_, key)| *key < before).collect();
        failed.into_iter().for_each(|(id, key)| self.settle(id, key, Some(Err(error.clone()))));
    }

    fn settle(&mut self, id: WorkId, key: u64, answer: Option<Result<Record>>) {
        self.awaited.remove(&(id, key));
        let Some(wait) = self.waits.get_mut(&key) else { return };
        wait.answers.extend(answer.map(|answer| (id, answer)));
        wait.left -= 1;
        if wait.left == 0
            && let Some(Wait { answers, reply, .. }) = self.waits.remove(&key)
        {
            let _ = reply.send(answers);
        }
    }
}

/// Takes a wait that was dropped early out of the table.
struct RemoveOnDrop<'a> {
    ends: &'a Ends,
    ids: &'a [WorkId],
    key: u64,
}

impl Drop for RemoveOnDrop<'_> {
    fn drop(&mut self) {
        let mut table = self.ends.table.lock();
        if table.waits.remove(&self.key).is_some() {
            self.ids.iter().for_each(|&id| _ = table.awaited.remove(&(id, self.key)));
        }
    }
}

//! Following stored work as it changes, in this process or another.

use std::collections::BTreeSet;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::Stream;
use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use super::info::WorkInfo;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{Record, WorkId, WorkState};
use crate::scheduler::ops::Find;
use crate::scheduler::store::Filter;
use crate::scheduler::store::MAX_BATCH;
use crate::scheduler::store::Subscription;

/// The bounds of the interval at which [`until_all_finished`] reads all the work that it awaits.
const MIN_CHAIN_POLL: Duration = Duration::from_millis(250);
const MAX_CHAIN_POLL: Duration = Duration::from_secs(60);

/// Reads the store again whenever it may have changed.
struct Poller {
    scheduler: Scheduler,
    /// Subscribed before the first read, so that no change after that read is missed.
    changes: Subscription,
    /// Whether the scheduler was closed before the last read began, which makes that read the final
    /// one. `None` before the first read.
    was_closed: Option<bool>,
}

impl Poller {
    fn new(scheduler: &Scheduler, id: Option<WorkId>) -> Self {
        Self {
            changes: scheduler.shared().bus.subscribe(id),
            scheduler: scheduler.clone(),
            was_closed: None,
        }
    }

    /// Calls `read`: at once the first time, and later after a change or when a poll is due. Store
    /// errors are retried.
    async fn read<T, F: Future<Output = Result<T>>>(
        &mut self,
        read: impl Fn(Scheduler) -> F,
    ) -> Result<T> {
        let shared = self.scheduler.shared();
        let mut max_wait = shared.store.max_wait(shared.settings.poll_interval);
        loop {
            match self.was_closed {
                Some(true) => return Err(SchedulerError::closed()),
                Some(false) => _ = timeout(max_wait, self.changes.changed()).await,
                None => {}
            }
            self.was_closed = Some(shared.is_closed());
            match read(self.scheduler.clone()).await {
                Err(error) if error.kind() == SchedulerErrorKind::Store => {
                    max_wait = shared.settings.poll_interval
                }
                result => return result,
            }
        }
    }
}

/// Waits until the record of work `id` satisfies `holds`, and gives that record.
pub(crate) async fn until(
    scheduler: &Scheduler,
    id: WorkId,
    holds: fn(&Record) -> bool,
) -> Result<Record> {
    let mut poller = Poller::new(scheduler, Some(id));
    loop {
        let find = |scheduler: Scheduler| async move {
            scheduler.shared().store.run(Find(Filter::ids([id]))).await
        };
        let record = poller.read(find).await?.pop().ok_or_else(|| SchedulerError::not_found(id))?;
        if holds(&record) {
            return Ok(record);
        }
    }
}

/// Waits until all of `ids` have finished. Calls `ended` once for each, in any order, with its
/// record or an error.
///
/// Only the oldest unfinished work is followed, so that the cost is linear in the length of a
/// chain. The rest is polled, often enough to see finished work before it is pruned.
pub(crate) async fn until_all_finished(
    scheduler: &Scheduler,
    ids: &[WorkId],
    mut ended: impl FnMut(WorkId, Result<Record>),
) {
    let (shared, mut left) = (scheduler.shared(), BTreeSet::from_iter(ids.iter().copied()));
    let period = (shared.settings.retention / 2).clamp(MIN_CHAIN_POLL, MAX_CHAIN_POLL);
    let mut poll_all_at = Instant::now() + period;
    while let Some(&oldest) = left.first() {
        let end = until(scheduler, oldest, |record| record.state.is_finished());
        if let Ok(end) = timeout_at(poll_all_at, end).await {
            left.remove(&oldest);
            ended(oldest, end);
            continue;
        }
        let states = vec![WorkState::Succeeded, WorkState::Failed, WorkState::Cancelled];
        let finished =
            Filter { states, limit: Some(MAX_BATCH), ..Filter::ids(left.iter().copied()) };
        // An error can be ignored here: if it persists, following the oldest work meets it too.
        let finished = shared.store.run(Find(finished)).await.unwrap_or_default();
        if finished.len() < MAX_BATCH {
            poll_all_at = Instant::now() + period;
        }
        for record in finished {
            left.remove(&record.id);
            ended(record.id, Ok(record));
        }
    }
}

/// A stream of how work stands: first as it is now, and then each time that differs. A slow reader
/// skips to the latest. It waits out a store that is away, and ends when the scheduler is shut
/// down.
#[must_use = "a stream does nothing unless it is polled"]
pub struct Observation<T> {
    /// The read in progress, or `None` once the stream has ended. The mutex is never locked, and
    /// only makes the stream `Sync`.
    next: Option<Mutex<BoxFuture<'static, NextRead>>>,
    /// Turns the result of a read into the stream's item, and says whether that item is the last.
    to_item: fn(Vec<WorkInfo>) -> Option<(T, bool)>,
}

/// The result of a read, with the observer that makes the next one. `None` ends the stream.
type NextRead = Option<(Observer, Vec<WorkInfo>)>;

struct Observer {
    poller: Poller,
    filter: Filter,
    last: Option<Vec<WorkInfo>>,
}

impl Observer {
    async fn next(mut self) -> NextRead {
        loop {
            let filter = &self.filter;
            let find_with_waits = |scheduler: Scheduler| async move {
                scheduler.find_with_waits(filter.clone()).await
            };
            let infos = self.poller.read(find_with_waits).await.ok()?;
            if self.last.as_ref() != Some(&infos) {
                self.last = Some(infos.clone());
                return Some((self, infos));
            }
        }
    }
}

impl Observation<WorkInfo> {
    pub(crate) fn of_one(scheduler: &Scheduler, id: WorkId) -> Self {
        let to_item = |mut infos: Vec<WorkInfo>| {
            let info = infos.pop()?;
            let is_last = info.state().is_finished();
            Some((info, is_last))
        };
        Self::new(Poller::new(scheduler, Some(id)), Filter::ids([id]), to_item)
    }
}

impl Observation<Vec<WorkInfo>> {
    pub(crate) fn of_many(scheduler: &Scheduler, filter: Filter) -> Self {
        Self::new(Poller::new(scheduler, None), filter, |infos| Some((infos, false)))
    }
}

impl<T> Observation<T> {
    fn new(
        poller: Poller,
        filter: Filter,
        to_item: fn(Vec<WorkInfo>) -> Option<(T, bool)>,
    ) -> Self {
        let observer = Observer { poller, filter, last: None };
        Self { next: Some(Mutex::new(Box::pin(observer.next()))), to_item }
    }

    /// The next item.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: no item is lost.
    pub async fn recv(&mut self) -> Option<T> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl<T> Stream for Observation<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Some(next) = &mut self.next else { return Poll::Ready(None) };
        let read = ready!(next.get_mut().as_mut().poll(cx));
        self.next = None;
        Poll::Ready(read.and_then(|(observer, infos)| {
            let (item, is_last) = (self.to_item)(infos)?;
            if !is_last {
                self.next = Some(Mutex::new(Box::pin(observer.next())));
            }
            Some(item)
        }))
    }
}

impl<T> fmt::Debug for Observation<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observation").field("ended", &self.next.is_none()).finish_non_exhaustive()
    }
}

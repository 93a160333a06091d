//! Following stored work as it changes, in this process or another.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::Stream;
use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::info::WorkInfo;
use super::read::find_with_waits;
use super::watch::{Pace, Subscription, Watcher, timed};
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::store::Filter;

/// A stream of how work stands: first as it is now, and then each time that differs. A slow reader
/// skips to the latest. It waits out a store that is away, and ends when the scheduler is shut
/// down.
///
/// It reads again only after a change that can concern it, and spends at most about a tenth of the
/// time reading. So the items of a query that is slow to run come later, by up to 5 seconds.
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

/// Reads when the [`Watcher`] says that the result may differ, and no more often than its cost
/// allows. It always runs the whole query, so that each item is a state that the store really had.
struct Observer {
    scheduler: Scheduler,
    watcher: Arc<Watcher>,
    subscription: Subscription,
    filter: Arc<Filter>,
    /// The work of a handle's observer, whose reads are batched with those of others.
    one: Option<WorkId>,
    pace: Pace,
    last: Option<Arc<[WorkInfo]>>,
    /// The scheduler was closed before the last read began, which makes that read the final one.
    was_closed: bool,
}

impl Observer {
    fn new(scheduler: &Scheduler, filter: Filter, one: Option<WorkId>) -> Self {
        let (watcher, filter) = (Watcher::of(scheduler.shared()), Arc::new(filter));
        Self {
            scheduler: scheduler.clone(),
            subscription: watcher.observers().subscribe(filter.clone()),
            watcher,
            filter,
            one,
            pace: Pace::default(),
            last: None,
            was_closed: false,
        }
    }

    async fn next(mut self) -> NextRead {
        let mut has_failed = false;
        while !self.was_closed {
            if has_failed {
                let poll_interval = self.scheduler.shared().settings.poll_interval;
                let _ = timeout(poll_interval, self.subscription.due()).await;
            } else {
                self.subscription.due().await;
                self.pause().await;
            }
            self.subscription.begin_read();
            self.was_closed = self.scheduler.shared().is_closed();
            let (result, cost) = self.read().await;
            has_failed = result.as_ref().is_err_and(|it| it.kind() == SchedulerErrorKind::Store);
            if has_failed {
                continue;
            }
            self.pace.charge(cost);
            let infos = Arc::<[_]>::from(result.ok()?);
            self.subscription.show(infos.clone());
            if self.last.replace(infos.clone()).as_ref() != Some(&infos) {
                return Some((self, infos.to_vec()));
            }
        }
        None
    }

    /// Waits as long as the pace asks. The end of a handle's work is reported without that delay.
    async fn pause(&self) {
        let pause = self.pace.pause();
        if pause.is_zero() {
            return;
        }
        let one = self.one.as_slice();
        let _ = timeout(pause, async {
            tokio::select! {
                () = self.subscription.urgent() => {}
                _ = self.watcher.ends().unsuccessful(one), if !one.is_empty() => {}
            }
        })
        .await;
    }

    /// Gives the result, and how long it took to read.
    async fn read(&self) -> (Result<Vec<WorkInfo>>, Duration) {
        if let Some(id) = self.one {
            let (info, cost) = self.watcher.infos().read(id).await;
            return (info.map(Vec::from_iter), cost);
        }
        let (shared, filter) = (self.scheduler.shared().clone(), Filter::clone(&self.filter));
        let observers = self.last.is_some().then(|| self.watcher.observers().clone());
        let query = timed(async move {
            let _permit = match &observers {
                Some(observers) => observers.query_permits.acquire().await.ok(),
                None => None,
            };
            find_with_waits(&shared, filter).await
        });
        // In a task, so that a stream which is not polled keeps no permit and no connection.
        let mut task = JoinSet::new();
        task.spawn_on(query, &self.scheduler.shared().runtime);
        let answer = task.join_next().await.and_then(|joined| joined.ok());
        answer.unwrap_or_else(|| (Err(SchedulerError::closed()), Duration::ZERO))
    }
}

impl Observation<WorkInfo> {
    pub(crate) fn of_one(scheduler: &Scheduler, id: WorkId) -> Self {
        let to_item = |mut infos: Vec<WorkInfo>| {
            let info = infos.pop()?;
            let is_last = info.state().is_finished();
            Some((info, is_last))
        };
        Self::new(Observer::new(scheduler, Filter::ids([id]), Some(id)), to_item)
    }
}

impl Observation<Vec<WorkInfo>> {
    pub(crate) fn of_many(scheduler: &Scheduler, filter: Filter) -> Self {
        Self::new(Observer::new(scheduler, filter, None), |infos| Some((infos, false)))
    }
}

impl<T> Observation<T> {
    fn new(observer: Observer, to_item: fn(Vec<WorkInfo>) -> Option<(T, bool)>) -> Self {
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

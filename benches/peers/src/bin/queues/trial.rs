//! One contender on one fresh database, and the checks on what it does there.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::contenders::{Contender, Queue};
use crate::database::{Observer, Site};
use crate::ledger::Ledger;

/// Items in one bulk call, as in River's own benchmark.
pub const BULK: u64 = 5_000;

/// A queue that has work and does none of it for this long has lost it.
pub const PATIENCE: Duration = Duration::from_secs(15);

/// So many items in so much time.
#[derive(Clone, Copy)]
pub struct Progress {
    pub items: u64,
    pub elapsed: Duration,
}

impl Progress {
    pub fn per_second(self) -> f64 {
        self.items as f64 / self.elapsed.as_secs_f64()
    }
}

pub struct Trial {
    pub queue: Arc<dyn Queue>,
    pub ledger: Ledger,
    contender: &'static Contender,
    url: String,
    observer: Observer,
    /// Items `0..scheduled` have been acknowledged.
    scheduled: u64,
    /// How many of them the database last showed as complete.
    completed: u64,
}

impl Trial {
    /// Opens the queue, not yet running, for up to `capacity` items.
    pub async fn open(site: &Site, contender: &'static Contender, capacity: u64) -> Result<Self> {
        let url = site.fresh_database().await?;
        let ledger = Ledger::new(capacity);
        let queue = (contender.open)(url.clone(), ledger.clone()).await?.into();
        let observer = Observer::connect(site.engine(), &url).await?;
        Ok(Self { queue, ledger, contender, url, observer, scheduled: 0, completed: 0 })
    }

    /// Closes the queue and opens it again on the same database, not yet running.
    pub async fn reopen(&mut self) -> Result<()> {
        self.queue_mut()?.close().await?;
        self.queue = (self.contender.open)(self.url.clone(), self.ledger.clone()).await?.into();
        Ok(())
    }

    /// The numbers of the next `count` items.
    pub fn next_items(&self, count: u64) -> Range<u64> {
        self.scheduled..self.scheduled + count
    }

    /// Notes that the queue has acknowledged the next `count` items.
    pub fn acknowledge(&mut self, count: u64) {
        self.scheduled += count;
    }

    /// Checks that a queue which is not running has committed all that it acknowledged.
    pub async fn check_stored(&mut self) -> Result<()> {
        let (_, stored) = self.observer.count(self.contender.unfinished).await?;
        let expected = self.scheduled - self.completed;
        ensure!(stored == expected, "{expected} items should be waiting, but {stored} are");
        Ok(())
    }

    /// Stores a backlog, off the clock.
    pub async fn fill(&mut self, count: u64) -> Result<()> {
        let items = self.next_items(count);
        for first in items.clone().step_by(BULK as usize) {
            self.queue.schedule_bulk(first..items.end.min(first + BULK)).await?;
        }
        self.acknowledge(count);
        self.check_stored().await
    }

    pub async fn start(&mut self) -> Result<()> {
        self.queue_mut()?.start().await
    }

    /// Starts the queue and times it until the database records `count` more items as complete,
    /// or until `limit`.
    ///
    /// With more than `count` waiting, the clock stops once that many have run, and only those
    /// recorded by then are credited. Counting again would slow a long backlog more than a short.
    pub async fn drain(&mut self, count: u64, limit: Duration) -> Result<Progress> {
        self.observer.analyze().await?;
        let before = self.completed;
        let goal = before + count;
        let all_ran = self.ledger.alarm(goal);
        let began = Instant::now();
        self.start().await?;

        self.wait_for_runs(all_ran, limit.saturating_sub(began.elapsed())).await;
        let mut ended = self.observe_progress().await?;
        while goal == self.scheduled && self.completed < goal && ended - began < limit {
            ended = self.observe_progress().await?;
        }
        let progress = Progress { items: self.completed - before, elapsed: ended - began };

        // A queue that lost an item must not pass for one that ran out of time.
        if self.completed < goal {
            self.observe_progress().await?;
        }
        Ok(progress)
    }

    /// Waits until the database records every item as complete.
    pub async fn settle(&mut self) -> Result<()> {
        let all_ran = self.ledger.alarm(self.scheduled);
        if self.ledger.total() < self.scheduled {
            self.wait_for_runs(all_ran, Duration::MAX).await;
        }
        while self.completed < self.scheduled {
            self.observe_progress().await?;
        }
        Ok(())
    }

    /// Stops the queue and checks the ledger against the database.
    pub async fn close(mut self) -> Result<()> {
        self.queue_mut()?.close().await?;
        self.observe().await?;
        self.observer.close().await?;
        self.ledger.audit(self.scheduled, self.completed)
    }

    /// Leaves the database in peace until `alarm` rings, `limit` passes or items cease to run.
    async fn wait_for_runs(&mut self, mut alarm: oneshot::Receiver<Instant>, limit: Duration) {
        let began = Instant::now();
        loop {
            let ran = self.ledger.total();
            let wait = limit.saturating_sub(began.elapsed()).min(PATIENCE);
            let rang = timeout(wait, &mut alarm).await.is_ok();
            if rang || began.elapsed() >= limit || self.ledger.total() == ran {
                return;
            }
        }
    }

    /// Polls until more items are complete than at the last look, and tells when that was seen.
    async fn observe_progress(&mut self) -> Result<Instant> {
        let (before, began) = (self.completed, Instant::now());
        loop {
            let seen = self.observe().await?;
            if self.completed > before {
                return Ok(seen);
            }
            if began.elapsed() >= PATIENCE {
                let stalled = format!("stalled with {before} of {} items complete", self.scheduled);
                // The queue's own error, if it has one, is the cause.
                self.queue_mut()?.close().await.context(stalled.clone())?;
                bail!(stalled);
            }
            sleep(Duration::from_millis(1)).await;
        }
    }

    async fn observe(&mut self) -> Result<Instant> {
        let (seen, unfinished) = self.observer.count(self.contender.unfinished).await?;
        self.completed = (self.scheduled.checked_sub(unfinished))
            .context("the database holds more items than were scheduled")?;
        Ok(seen)
    }

    fn queue_mut(&mut self) -> Result<&mut (dyn Queue + 'static)> {
        Arc::get_mut(&mut self.queue).context("a caller still holds the queue")
    }
}

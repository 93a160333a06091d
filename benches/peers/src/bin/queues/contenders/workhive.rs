//! workhive, at its defaults and with one setting changed.
//!
//! - **Running.** The default concurrency is 100, and that of `workhive-tuned` is 5,000. Nothing is
//!   fetched ahead, so that is also the most that is claimed at a time.
//! - **Durability** is the default: `synchronous=FULL` on SQLite, and the server's on PostgreSQL.
//!   Completed rows stay, with their output.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use futures::future::try_join_all;
use serde::{Deserialize, Serialize};
use workhive::scheduler::{Query, Scheduler, SchedulerBuilder, Work, WorkRequest, WorkState};
use workhive_peers::Role;

use super::{Contender, Queue};
use crate::ledger::Ledger;

pub const SQLITE: Contender = Contender {
    name: "workhive",
    role: Role::Subject,
    settings: "its defaults: WAL, synchronous=FULL; concurrency 100; keeps completed rows",
    unfinished: "SELECT count(*) FROM workhive_work WHERE state <> 4",
    open: |url, ledger| Box::pin(open(Scheduler::builder(), url, ledger)),
};

pub const SQLITE_TUNED: Contender = Contender {
    name: "workhive-tuned",
    settings: "the same, with concurrency 5,000",
    open: |url, ledger| Box::pin(open(Scheduler::builder().concurrency(5_000), url, ledger)),
    ..SQLITE
};

pub const POSTGRES: Contender = Contender {
    settings: "its defaults: its own pool; concurrency 100; keeps completed rows",
    unfinished: "SELECT count(*) FROM workhive.workhive_work WHERE state <> 4",
    ..SQLITE
};

pub const POSTGRES_TUNED: Contender = Contender { unfinished: POSTGRES.unfinished, ..SQLITE_TUNED };

#[derive(Deserialize, Serialize, Work)]
#[work(id = "item")]
struct Item {
    number: u64,
}

struct Workhive(Scheduler);

async fn open(settings: SchedulerBuilder, url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let scheduler = settings.open(url).await?;
    scheduler.register_fn(move |Item { number }, _| {
        let ledger = ledger.clone();
        async move {
            ledger.record(number);
            Ok(())
        }
    })?;
    Ok(Box::new(Workhive(scheduler)))
}

#[async_trait]
impl Queue for Workhive {
    async fn schedule(&self, number: u64) -> Result<()> {
        self.0.schedule(WorkRequest::once(Item { number })).await?;
        Ok(())
    }

    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()> {
        self.0.schedule_all(items.map(|number| WorkRequest::once(Item { number }))).await?;
        Ok(())
    }

    async fn schedule_and_await(&self, items: Range<u64>) -> Result<()> {
        let requests = items.map(|number| WorkRequest::once(Item { number }));
        let all = self.0.schedule_all(requests).await?;
        let waiters = all.into_iter().map(|work| tokio::spawn(async move { work.output().await }));
        try_join_all(waiters).await?.into_iter().try_for_each(|output| Ok(output?))
    }

    fn observe_failures(&self) -> Result<()> {
        let mut failures = self.0.observe(Query::all().state(WorkState::Failed))?;
        tokio::spawn(async move { while failures.recv().await.is_some() {} });
        Ok(())
    }

    async fn start(&mut self) -> Result<()> {
        Ok(self.0.start().await?)
    }

    async fn close(&mut self) -> Result<()> {
        Ok(self.0.shutdown(Duration::from_secs(1)).await?)
    }
}

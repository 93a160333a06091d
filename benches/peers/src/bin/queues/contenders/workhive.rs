//! workhive: at its defaults, with one setting changed, and with an open console.
//!
//! - **Running.** The default concurrency is 100, and that of `workhive-tuned` is 5,000. Nothing is
//!   fetched ahead, so that is also the most that is claimed at a time.
//! - **Durability** is the default: `synchronous=FULL` on SQLite, and the server's on PostgreSQL.
//!   Completed rows stay, with their output.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, ensure};
use async_trait::async_trait;
use futures::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tower_service::Service;
use workhive::Hive;
use workhive::console::Console;
use workhive::scheduler::{Query, Scheduler, SchedulerBuilder, Work, WorkRequest, WorkState};
use workhive_peers::Role;

use super::{Contender, Queue};
use crate::ledger::Ledger;

pub const SQLITE: Contender = Contender {
    name: "workhive",
    role: Role::Subject,
    settings: "its defaults: WAL, synchronous=FULL; concurrency 100; keeps completed rows",
    unfinished: "SELECT count(*) FROM workhive_work WHERE state <> 4",
    open: |url, ledger| Box::pin(open(Scheduler::builder(), 0, url, ledger)),
};

pub const SQLITE_TUNED: Contender = Contender {
    name: "workhive-tuned",
    settings: "the same, with concurrency 5,000",
    open: |url, ledger| Box::pin(open(Scheduler::builder().concurrency(5_000), 0, url, ledger)),
    ..SQLITE
};

pub const POSTGRES: Contender = Contender {
    settings: "its defaults: its own pool; concurrency 100; keeps completed rows",
    unfinished: "SELECT count(*) FROM workhive.workhive_work WHERE state <> 4",
    ..SQLITE
};

pub const POSTGRES_TUNED: Contender = Contender { unfinished: POSTGRES.unfinished, ..SQLITE_TUNED };

pub const SQLITE_CONSOLE: Contender = Contender {
    name: "workhive-console",
    role: Role::Reference,
    settings: "its defaults, with a console that has ten viewers of the work and ten of the actors",
    open: |url, ledger| Box::pin(open(Scheduler::builder(), VIEWERS, url, ledger)),
    ..SQLITE
};

pub const POSTGRES_CONSOLE: Contender =
    Contender { unfinished: POSTGRES.unfinished, ..SQLITE_CONSOLE };

const VIEWERS: usize = 10;

/// How often the console's page asks for its view.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Deserialize, Serialize, Work)]
#[work(id = "item")]
struct Item {
    number: u64,
}

struct Workhive {
    scheduler: Scheduler,
    viewers: usize,
    viewing: JoinSet<Result<()>>,
}

async fn open(
    settings: SchedulerBuilder,
    viewers: usize,
    url: String,
    ledger: Ledger,
) -> Result<Box<dyn Queue>> {
    let scheduler = settings.open(url).await?;
    scheduler.register_fn(move |Item { number }, _| {
        let ledger = ledger.clone();
        async move {
            ledger.record(number);
            Ok(())
        }
    })?;
    Ok(Box::new(Workhive { scheduler, viewers, viewing: JoinSet::new() }))
}

/// Asks for `url` as the page does, and ends only on an error.
async fn view(mut console: Console, url: &'static str, delay: Duration) -> Result<()> {
    sleep(delay).await;
    loop {
        let response = console.call(http::Request::get(url).body(())?).await?;
        ensure!(response.status().is_success(), "the console says: {}", response.body());
        sleep(POLL_INTERVAL).await;
    }
}

#[async_trait]
impl Queue for Workhive {
    async fn schedule(&self, number: u64) -> Result<()> {
        self.scheduler.schedule(WorkRequest::once(Item { number })).await?;
        Ok(())
    }

    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()> {
        self.scheduler.schedule_all(items.map(|number| WorkRequest::once(Item { number }))).await?;
        Ok(())
    }

    async fn schedule_and_await(&self, items: Range<u64>) -> Result<()> {
        let requests = items.map(|number| WorkRequest::once(Item { number }));
        let all = self.scheduler.schedule_all(requests).await?;
        let waiters = all.into_iter().map(|work| tokio::spawn(async move { work.output().await }));
        try_join_all(waiters).await?.into_iter().try_for_each(|output| Ok(output?))
    }

    fn observe_failures(&self) -> Result<()> {
        let mut failures = self.scheduler.observe(Query::all().state(WorkState::Failed))?;
        tokio::spawn(async move { while failures.recv().await.is_some() {} });
        Ok(())
    }

    async fn start(&mut self) -> Result<()> {
        if self.viewers > 0 {
            let console = Console::new().hive(Hive::current()).scheduler(self.scheduler.clone());
            for viewer in 0..self.viewers {
                let delay = POLL_INTERVAL.mul_f64(viewer as f64 / self.viewers as f64);
                for url in ["/?read=overview", "/?read=actors/groups"] {
                    self.viewing.spawn(view(console.clone(), url, delay));
                }
            }
        }
        Ok(self.scheduler.start().await?)
    }

    async fn close(&mut self) -> Result<()> {
        if let Some(ended) = self.viewing.try_join_next() {
            ended??;
        }
        self.viewing.shutdown().await;
        Ok(self.scheduler.shutdown(Duration::from_secs(1)).await?)
    }
}

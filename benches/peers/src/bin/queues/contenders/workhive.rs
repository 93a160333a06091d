//! workhive, with one setting changed as its docs advise for very short work.
//!
//! - **Running.** A concurrency of 5,000. Nothing is fetched ahead, so that is also the most that is
//!   claimed at a time.
//! - **Durability** is the default: `synchronous=FULL` on SQLite, and the server's on PostgreSQL.
//!   Completed rows stay, with their output.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use workhive::scheduler::{Scheduler, Work, WorkRequest};
use workhive_peers::Role;

use super::{Contender, Queue};
use crate::ledger::Ledger;

pub const SQLITE: Contender = Contender {
    name: "workhive",
    role: Role::Subject,
    settings: "WAL, synchronous=FULL; concurrency 5,000; keeps completed rows",
    unfinished: "SELECT count(*) FROM workhive_work WHERE state <> 4",
    open: |url, ledger| Box::pin(open(url, ledger)),
};

pub const POSTGRES: Contender = Contender {
    settings: "its own pool; concurrency 5,000; keeps completed rows",
    unfinished: "SELECT count(*) FROM workhive.workhive_work WHERE state <> 4",
    ..SQLITE
};

#[derive(Deserialize, Serialize, Work)]
#[work(id = "item")]
struct Item {
    number: u64,
}

struct Workhive(Scheduler);

async fn open(url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let scheduler = Scheduler::builder().concurrency(5_000).open(url).await?;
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

    async fn start(&mut self) -> Result<()> {
        Ok(self.0.start().await?)
    }

    async fn close(&mut self) -> Result<()> {
        Ok(self.0.shutdown(Duration::from_secs(1)).await?)
    }
}

//! apalis on PostgreSQL, set up after its `pubsub` example, with no optional middleware.
//!
//! - **Running.** Two workers, since one never fetches and acknowledges at the same time. Each
//!   takes batches of 2,500 and has no limit on concurrency.
//! - **Waking** is by `LISTEN`. The 20 ms poll also flushes acknowledgements left at the end.
//! - **`lock_tasks`** is off. A fetch still claims its rows; only the further write that marks them
//!   as running is saved.
//! - **Durability** is the server's. Completed rows stay.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use apalis::prelude::*;
use apalis_postgres::{Config, PostgresStorage};
use async_trait::async_trait;
use workhive_peers::Role;

use super::apalis_worker::{self, Item, Running};
use super::{Contender, Queue, pool};
use crate::ledger::Ledger;

pub const CONTENDER: Contender = Contender {
    name: "apalis-postgres",
    role: Role::Rival,
    settings: "8 connections; 2 workers, batches of 2,500, lock_tasks off, LISTEN and a 20 ms poll",
    unfinished: "SELECT count(*) FROM apalis.jobs WHERE status <> 'Done'",
    open: |url, ledger| Box::pin(open(url, ledger)),
};

struct Apalis {
    storage: PostgresStorage<Item>,
    ledger: Ledger,
    running: Vec<Running>,
}

async fn open(url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let pool = pool::postgres(&url).await?;
    PostgresStorage::setup(&pool).await?;
    let config = Config::default().queue("items").batch_size(2_500).lock_tasks(false);
    let storage = PostgresStorage::new(&pool).with_config(config);
    Ok(Box::new(Apalis { storage, ledger, running: Vec::new() }))
}

#[async_trait]
impl Queue for Apalis {
    async fn schedule(&self, number: u64) -> Result<()> {
        Ok(self.storage.clone().push(Item { number }).await?)
    }

    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()> {
        Ok(self.storage.clone().push_bulk(items.map(|number| Item { number }).collect()).await?)
    }

    async fn start(&mut self) -> Result<()> {
        for _ in 0..2 {
            let backend =
                self.storage.clone().with_pubsub().poll_with_interval(Duration::from_millis(20));
            let worker = WorkerBuilder::new(apalis_worker::name())
                .backend(backend)
                .data(self.ledger.clone())
                .build(apalis_worker::handle);
            self.running.push(Running::spawn(|signal| worker.run_until(signal)));
        }
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        for running in self.running.drain(..) {
            running.stop().await?;
        }
        self.storage.pool().close().await;
        Ok(())
    }
}

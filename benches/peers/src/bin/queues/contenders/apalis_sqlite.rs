//! apalis on SQLite, set up after its `realtime` example, with no optional middleware.
//!
//! - **Durability.** `SqliteStorage::setup` sets `synchronous=OFF`, so its migrations are run
//!   directly, on a [`pool`] with `synchronous=FULL` and the rest of its pragmas.
//! - **Running.** One worker takes batches of 1,000 and has no limit on concurrency.
//! - **Waking** is by update hook. The 20 ms poll also flushes acknowledgements left at the end.
//! - **`lock_tasks`** is off. A fetch still claims its rows; only the further write that marks them
//!   as running is saved. Completed rows stay.
//! - **Statistics** decide its drain rate. Without those that the benchmark gathers before every
//!   drain, each acknowledgement scans all the rows that the worker ever claimed.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use apalis::prelude::*;
use apalis_sqlite::{Config, SqliteStorage};
use async_trait::async_trait;
use futures::channel::mpsc;
use sqlx::sqlite::{SqliteOperation, SqlitePoolOptions};
use workhive_peers::Role;

use super::apalis_worker::{self, Item, Running};
use super::{Contender, Queue, pool};
use crate::ledger::Ledger;

pub const CONTENDER: Contender = Contender {
    name: "apalis-sqlite",
    role: Role::Rival,
    settings: "WAL, synchronous=FULL (its own default is OFF), 1 connection; batches of 1,000, \
               lock_tasks off, update hook and a 20 ms poll",
    unfinished: "SELECT count(*) FROM Jobs WHERE status <> 'Done'",
    open: |url, ledger| Box::pin(open(url, ledger)),
};

struct Apalis {
    storage: SqliteStorage<Item>,
    ledger: Ledger,
    inserts: Option<mpsc::Receiver<()>>,
    running: Option<Running>,
}

async fn open(url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let (wake, inserts) = mpsc::channel(1);
    let pool = pool::sqlite(&url, waking_on_insert(wake)).await?;
    SqliteStorage::migrations().run(&pool).await?;
    let config = Config::default().queue("items").batch_size(1_000).lock_tasks(false);
    let storage = SqliteStorage::new(&pool).with_config(config);
    Ok(Box::new(Apalis { storage, ledger, inserts: Some(inserts), running: None }))
}

/// The hook of `SqliteStorage::connect_with_callback`, which takes no pool options or pragmas.
fn waking_on_insert(wake: mpsc::Sender<()>) -> SqlitePoolOptions {
    SqlitePoolOptions::new().after_connect(move |connection, _| {
        let mut wake = wake.clone();
        Box::pin(async move {
            connection.lock_handle().await?.set_update_hook(move |change| {
                if change.operation == SqliteOperation::Insert && change.table == "Jobs" {
                    // If the channel is full, the worker is about to wake anyway.
                    let _ = wake.try_send(());
                }
            });
            Ok(())
        })
    })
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
        let backend = (self.storage.clone())
            .poll_with_stream(self.inserts.take().context("started twice")?)
            .poll_with_interval(Duration::from_millis(20));
        let worker = WorkerBuilder::new(apalis_worker::name())
            .backend(backend)
            .data(self.ledger.clone())
            .build(apalis_worker::handle);
        self.running = Some(Running::spawn(|signal| worker.run_until(signal)));
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        if let Some(running) = self.running.take() {
            running.stop().await?;
        }
        pool::close_sqlite(self.storage.pool()).await
    }
}

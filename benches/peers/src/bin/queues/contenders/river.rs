//! River, set up after its own benchmark, `riverqueue bench`.
//!
//! - **Workers** are also the size of a fetch: that benchmark's 2,000 on SQLite, and 5,000 on
//!   PostgreSQL, where it drains a little faster.
//! - **Fetching** has the shortest cooldown allowed, 1 ms, and that benchmark's 20 ms poll. The
//!   client that schedules also runs the items, so it wakes its own queue without a round trip.
//! - **Durability** is that of its [`pool`]; River sets no pragma.
//! - **Bulk** is `insert_many`, one transaction with a statement for each item.
//! - **Completions** are batched by River itself, and the rows stay.

use std::convert::Infallible;
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use riverqueue::migrate::{PostgresMigrator, SqliteMigrator};
use riverqueue::{
    Client, ClientBuilder, Job, JobArgs, QueueConfig, RunHandle, WorkContext, WorkOutcome, Workers,
};
use serde::{Deserialize, Serialize};
use sqlx::sqlite::SqlitePoolOptions;
use sqlx::{PgPool, SqlitePool};
use workhive_peers::Role;

use super::{Contender, Queue, pool};
use crate::ledger::Ledger;

pub const SQLITE: Contender = Contender {
    name: "riverqueue",
    role: Role::Rival,
    settings: "WAL, synchronous=FULL, 1 connection; 2,000 workers, 1 ms fetch cooldown, 20 ms poll",
    unfinished: "SELECT count(*) FROM river_job WHERE state <> 'completed'",
    open: |url, ledger| Box::pin(open_sqlite(url, ledger)),
};

pub const POSTGRES: Contender = Contender {
    settings: "8 connections; 5,000 workers, 1 ms fetch cooldown, LISTEN and a 20 ms poll",
    open: |url, ledger| Box::pin(open_postgres(url, ledger)),
    ..SQLITE
};

#[derive(Clone, Debug, Deserialize, JobArgs, Serialize)]
#[river(kind = "item")]
struct Item {
    number: u64,
}

struct River {
    client: Client,
    pool: Pool,
    running: Option<RunHandle>,
}

enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

async fn open_sqlite(url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let pool = pool::sqlite(&url, SqlitePoolOptions::new()).await?;
    SqliteMigrator::new(pool.clone()).migrate_up().await?;
    let client = configure(Client::builder(pool.clone()), 2_000, ledger)?;
    Ok(Box::new(River { client, pool: Pool::Sqlite(pool), running: None }))
}

async fn open_postgres(url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let pool = pool::postgres(&url).await?;
    PostgresMigrator::new(pool.clone()).migrate_up().await?;
    let client = configure(Client::builder(pool.clone()), 5_000, ledger)?;
    Ok(Box::new(River { client, pool: Pool::Postgres(pool), running: None }))
}

fn configure(client: ClientBuilder, max_workers: usize, ledger: Ledger) -> Result<Client> {
    let mut workers = Workers::new();
    workers.add_fn(move |_: WorkContext, job: Job<Item>| {
        ledger.record(job.args.number);
        async { Ok::<_, Infallible>(WorkOutcome::Complete) }
    })?;
    let queue = QueueConfig::new(max_workers).with_fetch_poll_interval(Duration::from_millis(20));
    let client = client.fetch_cooldown(riverqueue::FETCH_COOLDOWN_MIN);
    Ok(client.workers(workers).queue("default", queue).build()?)
}

#[async_trait]
impl Queue for River {
    async fn schedule(&self, number: u64) -> Result<()> {
        self.client.insert(Item { number }).await?;
        Ok(())
    }

    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()> {
        self.client.insert_many(items.map(|number| Item { number })).await?;
        Ok(())
    }

    async fn start(&mut self) -> Result<()> {
        self.running = Some(self.client.start()?);
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        if let Some(mut running) = self.running.take() {
            running.stop().await?;
        }
        match &self.pool {
            Pool::Sqlite(pool) => pool::close_sqlite(pool).await?,
            Pool::Postgres(pool) => pool.close().await,
        }
        Ok(())
    }
}

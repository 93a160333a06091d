//! graphile_worker, set up after its local-queue guide and its own `perf_test` benchmark.
//!
//! - **Running.** That benchmark's concurrency of 500 and 5 ms completion batches.
//! - **Local queues.** Four of 2,500, as the guide suggests several for very small jobs. They drain
//!   about a quarter faster than one of 5,000, and start a lone item about a millisecond later.
//! - **Scheduling** is `add_jobs` even for one item, which is faster than `add_job`.
//! - **Durability** is the server's. A completion deletes the row, so no history is kept.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use graphile_worker::{
    IntoTaskHandlerResult, JobSpec, LocalQueueConfig, TaskHandler, Worker, WorkerContext,
    WorkerOptions, WorkerUtils,
};
use serde::{Deserialize, Serialize};
use sqlx::PgPool;
use tokio::task::JoinHandle;
use workhive_peers::Role;

use super::{Contender, Queue, pool};
use crate::ledger::Ledger;

pub const CONTENDER: Contender = Contender {
    name: "graphile_worker",
    role: Role::Rival,
    settings: "8 connections; concurrency 500, 4 local queues of 2,500, 5 ms completion \
               batches, LISTEN and a 1 s poll; deletes completed rows",
    unfinished: "SELECT count(*) FROM graphile_worker._private_jobs",
    open: |url, ledger| Box::pin(open(url, ledger)),
};

#[derive(Clone, Deserialize, Serialize)]
struct Item {
    number: u64,
}

impl TaskHandler for Item {
    const IDENTIFIER: &'static str = "item";

    async fn run(self, context: WorkerContext) -> impl IntoTaskHandlerResult {
        context.get_ext::<Ledger>().map(|ledger| ledger.record(self.number)).ok_or("no ledger")
    }
}

struct Graphile {
    worker: Arc<Worker>,
    utils: WorkerUtils,
    pool: PgPool,
    running: Option<JoinHandle<Result<()>>>,
}

async fn open(url: String, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let pool = pool::postgres(&url).await?;
    let worker = WorkerOptions::default()
        .pg_pool(pool.clone())
        .concurrency(500)
        .poll_interval(Duration::from_secs(1))
        .local_queue(LocalQueueConfig::default().with_size(2_500).with_queue_count(4))
        .complete_job_batch_delay(Duration::from_millis(5))
        .listen_os_shutdown_signals(false)
        .add_extension(ledger)
        .define_job::<Item>()
        .init()
        .await?;
    let utils = worker.create_utils();
    Ok(Box::new(Graphile { worker: Arc::new(worker), utils, pool, running: None }))
}

#[async_trait]
impl Queue for Graphile {
    async fn schedule(&self, number: u64) -> Result<()> {
        self.schedule_bulk(number..number + 1).await
    }

    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()> {
        let spec = JobSpec::default();
        let jobs: Vec<_> = items.map(|number| (Item { number }, &spec)).collect();
        self.utils.add_jobs(&jobs).await?;
        Ok(())
    }

    async fn start(&mut self) -> Result<()> {
        let worker = self.worker.clone();
        self.running = Some(tokio::spawn(async move { Ok(worker.run().await?) }));
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        if let Some(running) = self.running.take() {
            self.worker.request_shutdown();
            running.await?.context("the worker failed")?;
        }
        self.pool.close().await;
        Ok(())
    }
}

//! What each view of workhive's console takes and sends, for a small and a large service.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;
use tower_service::Service;
use workhive::console::Console;
use workhive::scheduler::{Query, Scheduler, Work, WorkError, WorkRequest, WorkState};
use workhive::{Actor, Hive, Supervisor};
use workhive_peers::Align::{Left, Right};
use workhive_peers::stats::median;
use workhive_peers::{Table, figure};

use crate::database::{Observer, Site};
use crate::trial::BULK;

/// Rows in the store. There are a tenth as many actors.
const SIZES: [u64; 2] = [10_000, 1_000_000];

const ROUNDS: usize = 5;

const VIEWS: [&str; 10] = [
    "overview",
    "list",
    "list&state=failed",
    "failures",
    "work&id=500",
    "periodic",
    "processes",
    "actors/groups",
    "actors/tree",
    "actors/waits",
];

#[derive(Deserialize, Serialize, Work)]
#[work(id = "item")]
struct Item(u64);

#[derive(Actor, Default)]
struct Idle;

pub async fn run(site: &Site) -> Result<Table> {
    let mut rows = Vec::from_iter(VIEWS.map(|view| vec![view.to_owned()]));
    let mut titles = Vec::new();
    for size in SIZES {
        let scheduler = filled(site, size).await?;
        let supervisor = Supervisor::builder().spawn();
        let actors = Vec::from_iter((0..size / 10).map(|_| supervisor.supervise(Idle::default)));
        actors[actors.len() - 1].started().await?;
        for (view, row) in VIEWS.iter().zip(&mut rows) {
            let (mut millis, mut bytes) = (Vec::new(), 0);
            for _ in 0..ROUNDS {
                // A new console has read nothing yet.
                let mut console = Console::new().scheduler(scheduler.clone());
                if view.starts_with("actors") {
                    console = console.hive(Hive::current());
                }
                let began = Instant::now();
                let response =
                    console.call(http::Request::get(format!("/?read={view}")).body(())?).await?;
                millis.push(began.elapsed().as_secs_f64() * 1e3);
                ensure!(response.status().is_success(), "{view}: {}", response.body());
                bytes = response.body().len();
            }
            row.extend([figure(median(&millis)), bytes.to_string()]);
        }
        titles.extend([format!("ms, {size} rows"), "bytes".to_owned()]);
        supervisor.terminate(workhive::Terminate::Now).await;
    }
    let titles = titles.iter().map(|title| (title.as_str(), Right));
    let mut table = Table::new([("view", Left)].into_iter().chain(titles));
    rows.into_iter().for_each(|row| table.push(row));
    Ok(table)
}

/// A store in which four fifths of the work has just run, with one in a hundred failing, and the
/// rest is pending.
async fn filled(site: &Site, size: u64) -> Result<Scheduler> {
    let url = site.fresh_database().await?;
    let scheduler = Scheduler::builder().concurrency(5_000).open(&url).await?;
    scheduler.register_fn(async |Item(number), _| match number % 100 {
        0 => Err(WorkError::fail(format!("item {number} is broken"))),
        _ => Ok(()),
    })?;
    let delay = |number| Duration::from_secs(if number % 5 == 4 { 86_400 } else { 0 });
    for first in (0..size).step_by(BULK as usize) {
        let requests = (first..first + BULK)
            .map(|number| WorkRequest::once(Item(number)).delay(delay(number)));
        scheduler.schedule_all(requests).await?;
    }
    scheduler.start().await?;
    let unfinished = Query::all().state(WorkState::Pending).state(WorkState::Running);
    while scheduler.counts(unfinished.clone()).await?.total() as u64 > size / 5 {
        sleep(Duration::from_secs(2)).await;
    }
    scheduler.shutdown(Duration::from_secs(10)).await?;
    let mut observer = Observer::connect(site.engine(), &url).await?;
    observer.analyze().await?;
    observer.close().await?;
    Ok(scheduler)
}

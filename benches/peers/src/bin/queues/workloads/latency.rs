//! The time from schedule to start on an idle, running queue.
//!
//! The clock starts before the schedule call, so it covers the commit that stores the item. It
//! stops on the handler's first line.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::time::{sleep, timeout};
use workhive_peers::stats::quantile;

use super::{Load, Sample};
use crate::trial::{PATIENCE, Trial};

/// Items that go untimed while the queue starts listening and prepares its statements.
pub const WARM_UP: u64 = 10;

pub async fn run(trial: &mut Trial, load: Load) -> Result<Sample> {
    trial.start().await?;
    for _ in 0..WARM_UP {
        time_one(trial).await?;
    }
    let began = Instant::now();
    let mut millis = vec![time_one(trial).await?];
    while (millis.len() as u64) < load.count && began.elapsed() < load.limit {
        millis.push(time_one(trial).await?);
    }
    trial.settle().await?;
    let values = vec![quantile(&millis, 0.5), quantile(&millis, 0.99)];
    Ok(Sample { items: millis.len() as u64, values })
}

async fn time_one(trial: &mut Trial) -> Result<f64> {
    let item = trial.next_items(1).start;
    sleep(pause(item)).await;
    let started = trial.ledger.alarm(item + 1);
    let began = Instant::now();
    trial.queue.schedule(item).await?;
    trial.acknowledge(1);
    let started = timeout(PATIENCE, started).await;
    let started = started.with_context(|| format!("item {item} never started"))??;
    Ok((started - began).as_secs_f64() * 1e3)
}

/// Longer than any contender holds a completion back (River: 10 ms), so that the queue is idle
/// again, and uneven, so that the items do not fall in step with a poll.
fn pause(item: u64) -> Duration {
    Duration::from_millis(13 + item * 3 % 7)
}

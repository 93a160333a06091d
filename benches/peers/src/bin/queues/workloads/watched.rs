//! Running items while the application watches them.

use std::time::Instant;

use anyhow::{Context, Result};
use tokio::time::timeout;

use super::{Load, Sample};
use crate::trial::{Progress, Trial};

/// Drains with an observer of failures, in a store that already holds `history` finished items.
pub async fn drain(trial: &mut Trial, history: u64, load: Load) -> Result<Sample> {
    trial.fill(history).await?;
    trial.start().await?;
    trial.settle().await?;
    trial.reopen().await?;

    trial.fill(load.count).await?;
    trial.queue.observe_failures()?;
    Ok(trial.drain(load.count, load.limit).await?.into())
}

/// From before the call that schedules until the last waiter has its result.
pub async fn waiters(trial: &mut Trial, load: Load) -> Result<Sample> {
    trial.start().await?;
    let began = Instant::now();
    let all = trial.queue.schedule_and_await(trial.next_items(load.count));
    timeout(load.limit, all).await.context("the waiters did not end in time")??;
    let progress = Progress { items: load.count, elapsed: began.elapsed() };
    trial.acknowledge(load.count);
    trial.settle().await?;
    Ok(progress.into())
}

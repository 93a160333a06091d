//! The rate at which a queue that is not running stores items.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinSet;

use super::{DRAIN_LIMIT, Load, Sample};
use crate::trial::{BULK, Progress, Trial};

/// Enough for a pool to open its connections and prepare its statements.
pub const WARM_UP: Load = Load { count: 1_000, limit: Duration::from_millis(200) };

#[derive(Clone, Copy)]
pub enum Calls {
    Single,
    Bulk,
}

/// Times the scheduling. Then, off the clock, checks that the items were stored and that they run.
pub async fn run(trial: &mut Trial, callers: usize, calls: Calls, load: Load) -> Result<Sample> {
    let warm_up = schedule(trial, callers, calls, WARM_UP).await?;
    let timed = schedule(trial, callers, calls, load).await?;
    trial.check_stored().await?;
    trial.drain(warm_up.items + timed.items, DRAIN_LIMIT).await?;
    Ok(timed.into())
}

/// Each caller is a task that waits for one call to return before it makes the next.
async fn schedule(trial: &mut Trial, callers: usize, calls: Calls, load: Load) -> Result<Progress> {
    let items = trial.next_items(load.count);
    let next = Arc::new(AtomicU64::new(items.start));
    let step = match calls {
        Calls::Single => 1,
        Calls::Bulk => BULK,
    };
    let began = Instant::now();
    let mut tasks = JoinSet::new();
    for _ in 0..callers {
        let (queue, next, end) = (trial.queue.clone(), next.clone(), items.end);
        tasks.spawn(async move {
            loop {
                let first = next.fetch_add(step, Relaxed);
                match calls {
                    _ if first >= end => break,
                    Calls::Single => queue.schedule(first).await?,
                    Calls::Bulk => queue.schedule_bulk(first..end.min(first + step)).await?,
                }
                if began.elapsed() >= load.limit {
                    break;
                }
            }
            anyhow::Ok(())
        });
    }
    tasks.join_all().await.into_iter().collect::<Result<()>>()?;
    let elapsed = began.elapsed();
    let items = next.load(Relaxed).min(items.end) - items.start;
    trial.acknowledge(items);
    Ok(Progress { items, elapsed })
}

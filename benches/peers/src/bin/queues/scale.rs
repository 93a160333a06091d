//! One queue with a long backlog, after a long history, and idle.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;
use workhive_peers::Align::{Left, Right};
use workhive_peers::stats::median;
use workhive_peers::{MISSING, Table, figure};

use crate::cli::Scale;
use crate::contenders::Contender;
use crate::database::Site;
use crate::trial::Trial;
use crate::usage;

/// The backlogs, as multiples of the items over which a rate is taken.
const SHORT: u64 = 2;
const LONG: u64 = 20;

struct Round {
    short_rate: f64,
    long_rate: f64,
    later_rate: f64,
    idle_percent: f64,
}

pub async fn run(site: &Site, contender: &'static Contender, args: &Scale) -> Result<Table> {
    let mut rounds = Vec::new();
    for _ in 0..args.rounds {
        rounds.push(round(site, contender, args).await?);
    }
    let over_rounds =
        |of: &dyn Fn(&Round) -> f64| median(&rounds.iter().map(of).collect::<Vec<_>>());

    let mut table =
        Table::new([("measure", Left), ("value", Right), ("unit", Left), ("of the first", Right)]);
    let mut rate = |when: String, of: fn(&Round) -> f64| {
        table.push(vec![
            format!("drain of the first {} with {when}", args.count),
            figure(over_rounds(&of)),
            "items/s".into(),
            format!("{:.2}×", over_rounds(&|round| of(round) / round.short_rate)),
        ]);
    };
    let (short, long) = (SHORT * args.count, LONG * args.count);
    rate(format!("{short} waiting"), |round| round.short_rate);
    rate(format!("{long} waiting"), |round| round.long_rate);
    rate(format!("{short} waiting, after {long} have run"), |round| round.later_rate);

    let megabytes = usage::peak_resident_bytes()? as f64 / 1e6;
    let idle_percent = over_rounds(&|round| round.idle_percent);
    for (measure, value, unit) in [
        ("peak resident memory of this process", megabytes, "MB"),
        ("processor time of this process while idle", idle_percent, "% of a core"),
    ] {
        table.push(vec![measure.into(), figure(value), unit.into(), MISSING.into()]);
    }
    Ok(table)
}

async fn round(site: &Site, contender: &'static Contender, args: &Scale) -> Result<Round> {
    let (count, short, long) = (args.count, SHORT * args.count, LONG * args.count);

    let mut trial = Trial::open(site, contender, short).await?;
    let short_rate = first_items_rate(&mut trial, count, short).await?;
    trial.close().await?;

    let mut trial = Trial::open(site, contender, long + short).await?;
    let long_rate = first_items_rate(&mut trial, count, long).await?;
    trial.reopen().await?;
    let later_rate = first_items_rate(&mut trial, count, short).await?;
    let idle_percent = idle_percent(args.idle).await?;
    trial.close().await?;

    Ok(Round { short_rate, long_rate, later_rate, idle_percent })
}

/// Times the first `count` items of a backlog, then lets the rest run.
async fn first_items_rate(trial: &mut Trial, count: u64, backlog: u64) -> Result<f64> {
    trial.fill(backlog).await?;
    let progress = trial.drain(count, Duration::MAX).await?;
    trial.settle().await?;
    Ok(progress.per_second())
}

async fn idle_percent(span: Duration) -> Result<f64> {
    let (used, began) = (usage::processor_time()?, Instant::now());
    sleep(span).await;
    Ok(100.0 * (usage::processor_time()? - used).div_duration_f64(began.elapsed()))
}

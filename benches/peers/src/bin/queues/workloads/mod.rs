//! What is measured. Each sample is one [`Trial`], closed with its audit.

mod latency;
mod schedule;
mod watched;

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use workhive_peers::Role;

use crate::contenders::Contender;
use crate::database::Site;
use crate::trial::{Progress, Trial};
use schedule::Calls;

/// The default time limit of a drain, and the limit of one that only checks a schedule.
const DRAIN_LIMIT: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Workload {
    /// One caller schedules items one by one, with the queue not running
    #[value(name = "schedule-1")]
    ScheduleOne,
    /// 64 callers schedule items one by one, with the queue not running
    #[value(name = "schedule-64")]
    ScheduleMany,
    /// One caller schedules 5,000 items a call, with the queue not running
    ScheduleBulk,
    /// Stored no-op items, from starting the queue until the database shows them complete
    Drain,
    /// The drain, after six times as many items have run, while one observer follows the failures
    ObservedDrain,
    /// On a running queue, a bulk call and then one waiter for each item's result
    Waiters,
    /// On an idle, running queue, from just before the schedule call until the handler begins
    Latency,
}

/// A sample ends at whichever of these it reaches first.
#[derive(Clone, Copy)]
pub struct Load {
    pub count: u64,
    pub limit: Duration,
}

pub struct Sample {
    /// How many items were timed.
    pub items: u64,
    /// One for each of the workload's units.
    pub values: Vec<f64>,
}

impl From<Progress> for Sample {
    fn from(progress: Progress) -> Self {
        Self { items: progress.items, values: vec![progress.per_second()] }
    }
}

#[derive(Clone, Copy)]
pub enum Unit {
    Rate,
    MedianMillis,
    TailMillis,
}

impl Unit {
    pub fn label(self) -> &'static str {
        match self {
            Self::Rate => "items/s",
            Self::MedianMillis => "ms, median",
            Self::TailMillis => "ms, 99th percentile",
        }
    }

    /// `value` on a scale where lower is better.
    pub fn cost(self, value: f64) -> f64 {
        match self {
            Self::Rate => value.recip(),
            Self::MedianMillis | Self::TailMillis => value,
        }
    }
}

impl Workload {
    pub fn about(self) -> String {
        let value = self.to_possible_value().expect("no workload is hidden");
        value.get_help().expect("every workload has a doc comment").to_string()
    }

    /// Whether the contender takes part. Only workhive is driven with waiters or an observer.
    pub fn suits(self, contender: &Contender) -> bool {
        contender.role == Role::Subject || !matches!(self, Self::ObservedDrain | Self::Waiters)
    }

    pub fn units(self) -> &'static [Unit] {
        match self {
            Self::Latency => &[Unit::MedianMillis, Unit::TailMillis],
            _ => &[Unit::Rate],
        }
    }

    pub fn default_load(self) -> Load {
        let (count, limit) = match self {
            Self::ScheduleOne | Self::ScheduleMany | Self::ScheduleBulk => {
                (50_000, Duration::from_millis(500))
            }
            Self::Drain | Self::ObservedDrain => (50_000, DRAIN_LIMIT),
            Self::Waiters => (10_000, Duration::from_secs(60)),
            Self::Latency => (150, Duration::from_secs(4)),
        };
        Load { count, limit }
    }

    pub async fn sample(
        self,
        site: &Site,
        contender: &'static Contender,
        load: Load,
    ) -> Result<Sample> {
        let history = if self == Self::ObservedDrain { 6 * load.count } else { 0 };
        let capacity = history + load.count + schedule::WARM_UP.count.max(latency::WARM_UP);
        let mut trial = Trial::open(site, contender, capacity).await?;
        let sample = match self {
            Self::ScheduleOne => schedule::run(&mut trial, 1, Calls::Single, load).await?,
            Self::ScheduleMany => schedule::run(&mut trial, 64, Calls::Single, load).await?,
            Self::ScheduleBulk => schedule::run(&mut trial, 1, Calls::Bulk, load).await?,
            Self::Drain => {
                trial.fill(load.count).await?;
                trial.drain(load.count, load.limit).await?.into()
            }
            Self::ObservedDrain => watched::drain(&mut trial, history, load).await?,
            Self::Waiters => watched::waiters(&mut trial, load).await?,
            Self::Latency => latency::run(&mut trial, load).await?,
        };
        trial.close().await?;
        Ok(sample)
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().expect("no workload is hidden").get_name())
    }
}

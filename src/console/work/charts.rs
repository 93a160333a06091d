//! The last hour of finished work, in periods of ten seconds.
//!
//! The figures come from the store, so they cover every process, and the time before anyone looked.
//! A period is read until it is over, and then kept. Each update reads a bounded number of rows, so
//! in a busy store the older periods fill in over several updates.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::console::response::millis;
use crate::scheduler::{Scheduler, SchedulerError, Tally};

// Times and durations here are in microseconds.
const PERIOD: i64 = 10_000_000;
const PERIODS: i64 = 360;

/// How long after its `finished_at` an outcome is taken to be committed.
const COMMIT_DELAY: i64 = 5_000_000;

/// The most rows in one read. A period that has more shows as "at least" this many.
const MOST_ROWS: usize = 50_000;

#[derive(Default)]
pub(super) struct Charts(BTreeMap<i64, Period>);

#[derive(Default)]
struct Period {
    tally: Tally,
    is_capped: bool,
    /// Reading the period again would tell nothing new.
    is_final: bool,
}

/// The starts of the periods that are shown, oldest first.
fn starts(now: i64) -> impl DoubleEndedIterator<Item = i64> {
    (1 - PERIODS..=0).map(move |back| (now / PERIOD + back) * PERIOD)
}

fn micros(time: SystemTime) -> i64 {
    millis(time) as i64 * 1_000
}

impl Charts {
    pub(super) async fn update(
        &mut self,
        scheduler: &Scheduler,
        now: SystemTime,
    ) -> Result<(), SchedulerError> {
        let now = micros(now);
        self.0.retain(|start, _| now - PERIODS * PERIOD < *start);
        // One read for the newest periods, and one for the newest of those that are still missing.
        let mut read_from = i64::MAX;
        for _ in 0..2 {
            let is_wanted =
                |start: &i64| *start < read_from && self.0.get(start).is_none_or(|it| !it.is_final);
            let mut wanted =
                starts(now).rev().skip_while(|it| !is_wanted(it)).take_while(is_wanted);
            let Some(newest) = wanted.next() else { break };
            let during = wanted.last().unwrap_or(newest)..newest + PERIOD;
            let tallies = scheduler.tally(during.clone(), PERIOD, MOST_ROWS).await?;
            read_from = self.keep(during, &tallies, now);
        }
        Ok(())
    }

    /// Keeps what a read of `during` has found, and gives the time from which that is complete.
    fn keep(&mut self, during: Range<i64>, tallies: &[Tally], now: i64) -> i64 {
        let is_cut = tallies.iter().map(|it| it.finished as usize).sum::<usize>() >= MOST_ROWS;
        let (from, is_capped) = match tallies {
            [only] if is_cut => (only.start, true),
            [partial, ..] if is_cut => (partial.start + PERIOD, false),
            _ => (during.start, false),
        };
        for start in (from..during.end).step_by(PERIOD as usize) {
            let tally = tallies.iter().find(|it| it.start == start).copied().unwrap_or_default();
            let is_capped = is_capped && start == from;
            let is_final = is_capped || start + PERIOD + COMMIT_DELAY <= now;
            self.0.insert(start, Period { tally, is_capped, is_final });
        }
        from
    }

    /// Each period's start in milliseconds, followed by its figures if they have been read.
    pub(super) fn json(&self, now: SystemTime) -> Value {
        let seconds = |micros: i64| micros as f64 / 1e6;
        Value::from_iter(starts(micros(now)).map(|start| {
            let figures = self.0.get(&start).map(|&Period { tally: it, is_capped, .. }| {
                json!([
                    it.succeeded,
                    it.failed,
                    it.started,
                    seconds(it.total_wait),
                    seconds(it.longest_wait),
                    is_capped
                ])
            });
            json!([start / 1_000, figures])
        }))
    }
}

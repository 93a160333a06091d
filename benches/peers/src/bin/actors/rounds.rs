//! Samples all contenders in turn, round after round.
//!
//! A round visits every row, so a burst of noise spoils a few samples of each and not all samples
//! of one. Within a row the contenders run back to back, and each round starts with the next one.
//!
//! A global subscriber cannot be removed, so a run has two phases: all rounds of the rows without a
//! subscriber, then all rounds of the rows with one.

use std::io::{self, IsTerminal};

use workhive_peers::{Comparison, Report, Series};

use crate::rows::{Entry, Length};
use crate::select::Heat;
use crate::{Result, sample, subscriber};

/// How long a sample of fitted length should take, and the operations it starts from.
const SLICE_NANOS: f64 = 8e6;
const FIRST_GUESS: u64 = 512;

/// Rounds whose samples are thrown away, and which size the samples of fitted length.
const WARM_UP_ROUNDS: u64 = 2;

/// One contender in one heat.
struct Lane {
    entry: &'static Entry,
    count: u64,
    fitted: bool,
    samples: Vec<f64>,
}

/// `count` overrides each row's own length.
pub fn run(heats: &[Heat], rounds: u64, count: Option<u64>) -> Result<Report> {
    let (with, without): (Vec<_>, Vec<_>) = heats.iter().partition(|heat| heat.row.subscriber);
    let mut comparisons = run_phase(&without, rounds, count)?;
    if !with.is_empty() {
        subscriber::install();
        comparisons.extend(run_phase(&with, rounds, count)?);
    }
    Ok(Report::new(comparisons))
}

fn run_phase(heats: &[&Heat], rounds: u64, count: Option<u64>) -> Result<Vec<Comparison>> {
    let phase = if subscriber::is_installed() { "with" } else { "without" };
    let mut lanes: Vec<Vec<Lane>> = heats.iter().map(|heat| lanes(heat, count)).collect();
    let all_rounds = WARM_UP_ROUNDS + rounds;
    for round in 0..all_rounds {
        progress(&format!("round {} of {all_rounds} {phase} a subscriber", round + 1));
        for (heat, lanes) in heats.iter().zip(&mut lanes) {
            let first = round as usize % lanes.len();
            for index in (first..lanes.len()).chain(0..first) {
                let lane = &mut lanes[index];
                let value =
                    sample::take(heat.row, lane.entry, heat.row.load(heat.threads, lane.count))?;
                if round >= WARM_UP_ROUNDS {
                    lane.samples.push(value);
                } else if lane.fitted {
                    lane.count = (SLICE_NANOS / value).ceil() as u64;
                }
            }
        }
    }
    progress("");
    Ok(heats.iter().copied().zip(lanes).map(comparison).collect())
}

fn lanes(heat: &Heat, count: Option<u64>) -> Vec<Lane> {
    let (count, fitted) = match count.map_or(heat.row.length, Length::Fixed) {
        Length::Fixed(count) => (count, false),
        Length::Fitted => (FIRST_GUESS, true),
    };
    (heat.entries.iter()).map(|&entry| Lane { entry, count, fitted, samples: Vec::new() }).collect()
}

fn comparison((heat, lanes): (&Heat, Vec<Lane>)) -> Comparison {
    let series = |lane: Lane| Series {
        contender: lane.entry.contender,
        role: heat.row.role(lane.entry),
        samples: lane.samples,
    };
    Comparison {
        workload: heat.row.name,
        threads: heat.threads.count(),
        unit: heat.row.unit,
        series: lanes.into_iter().map(series).collect(),
    }
}

/// Replaces the status line, on a terminal.
fn progress(status: &str) {
    if io::stderr().is_terminal() {
        eprint!("\x1b[K{status}\r");
    }
}

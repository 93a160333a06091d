//! Samples all contenders in turn, round after round.
//!
//! Within a workload the contenders run back to back, and each round starts with the next one, so
//! a burst of noise spoils one sample of several and not all samples of one.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use clap::ValueEnum;

use crate::cli::Compare;
use crate::contenders::Contender;
use crate::database::Site;
use crate::workloads::{Load, Sample, Workload};

/// One workload, with every contender's samples.
pub struct Heat {
    pub workload: Workload,
    pub load: Load,
    pub lanes: Vec<Lane>,
}

/// One contender in one heat, with a sample for each round if it takes part.
pub struct Lane {
    pub contender: &'static Contender,
    pub samples: Vec<Sample>,
}

pub async fn run(
    site: &Site,
    contenders: &[&'static Contender],
    args: &Compare,
) -> Result<Vec<Heat>> {
    let mut heats: Vec<Heat> = (Workload::value_variants().iter())
        .filter(|workload| args.workload.is_empty() || args.workload.contains(workload))
        .map(|&workload| heat(workload, contenders, args))
        .collect();
    for round in 0..args.rounds {
        for Heat { workload, load, lanes } in &mut heats {
            let first = round as usize % lanes.len();
            for index in (first..lanes.len()).chain(0..first) {
                let Lane { contender, samples } = &mut lanes[index];
                if !workload.suits(contender) {
                    continue;
                }
                let what = format!("{workload} on {}", contender.name);
                progress(&format!("round {} of {}: {what}", round + 1, args.rounds));
                samples.push(workload.sample(site, contender, *load).await.context(what)?);
            }
        }
    }
    progress("");
    Ok(heats)
}

fn heat(workload: Workload, contenders: &[&'static Contender], args: &Compare) -> Heat {
    let Load { count, limit } = workload.default_load();
    let load = Load { count: args.count.unwrap_or(count), limit: args.limit.unwrap_or(limit) };
    let lanes = contenders.iter().map(|&contender| Lane { contender, samples: Vec::new() });
    Heat { workload, load, lanes: lanes.collect() }
}

/// Replaces the status line, on a terminal.
fn progress(status: &str) {
    if io::stderr().is_terminal() {
        eprint!("\x1b[K{status}\r");
    }
}

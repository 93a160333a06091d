//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand};

use crate::database::Engine;
use crate::workloads::Workload;

/// Runs workhive's scheduler beside other durable job queues and prints the medians.
#[derive(Parser)]
#[command(name = "queues")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Compares the queues on SQLite
    Sqlite(Compare),
    /// Compares the queues on a throwaway PostgreSQL cluster, or on WORKHIVE_BENCH_POSTGRES
    Postgres(Compare),
    /// Measures one queue with a long backlog, after a long history, and idle
    Scale(Scale),
    /// Times each view of workhive's console, for a small and a large store and hive
    Console {
        /// The database
        engine: Engine,
    },
    /// Compares durable entities with one transaction for each call
    Entities {
        /// The database
        engine: Engine,
        /// Samples of each figure
        #[arg(short, long, default_value_t = 5, value_parser = positive())]
        rounds: u64,
    },
}

#[derive(Args)]
pub struct Compare {
    /// Workloads to run, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',')]
    pub workload: Vec<Workload>,
    /// Contenders to run, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',')]
    pub contender: Vec<String>,
    /// Samples of each contender
    #[arg(short, long, default_value_t = 3, value_parser = positive())]
    pub rounds: u64,
    /// Items in a sample [default: set by each workload]
    #[arg(long, value_parser = positive())]
    pub count: Option<u64>,
    /// Time after which a sample ends with the items done so far [default: set by each workload]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub limit: Option<Duration>,
    /// Also writes every sample to this file
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
}

#[derive(Args)]
pub struct Scale {
    /// The database
    pub engine: Engine,
    /// The queue to measure
    #[arg(short, long, default_value = "workhive")]
    pub contender: String,
    /// Items over which a rate is taken. The backlogs are 2 and 20 times as long
    #[arg(long, default_value_t = 50_000, value_parser = positive())]
    pub count: u64,
    /// Samples of each figure
    #[arg(short, long, default_value_t = 3, value_parser = positive())]
    pub rounds: u64,
    /// How long to watch the idle queue
    #[arg(long, value_name = "SECONDS", default_value = "3", value_parser = seconds)]
    pub idle: Duration,
    /// Also writes the table to this file
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
}

/// The upper limit keeps the ledger, at a byte an item, within memory.
fn positive() -> RangedU64ValueParser {
    RangedU64ValueParser::new().range(1..=10_000_000)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .filter(|seconds| (0.001..=86_400.0).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or("expected seconds from 0.001 to 86400")
}

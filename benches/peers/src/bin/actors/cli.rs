//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use crate::host::Threads;

/// Runs workhive beside other actor libraries and prints the medians. Lower is better.
#[derive(Parser)]
#[command(name = "actors", args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub compare: Compare,
}

#[derive(Subcommand)]
pub enum Command {
    /// Lists the workloads and their contenders
    List,
    /// Runs one workload of one contender once, for a profiler
    Profile(Profile),
    /// Measures workhive alone with very many live workers
    Scale(Scale),
    #[command(hide = true)]
    ScaleSample(ScaleSample),
}

#[derive(Args)]
pub struct Compare {
    /// Workloads to run, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',')]
    pub workload: Vec<String>,
    /// Contenders to run, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',')]
    pub contender: Vec<String>,
    /// Runtimes to use, by thread count
    #[arg(short, long, value_delimiter = ',', default_value = "1,2")]
    pub threads: Vec<Threads>,
    /// Samples of each contender, after the warm-up
    #[arg(short, long, default_value_t = 41, value_parser = positive)]
    pub rounds: u64,
    /// Operations in a sample [default: set by each workload]
    #[arg(long, value_parser = positive)]
    pub count: Option<u64>,
    /// Also writes the medians and quartiles to this file
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
}

#[derive(Args)]
pub struct Profile {
    /// A workload from `list`
    pub workload: String,
    /// One of its contenders
    pub contender: String,
    /// The runtime's thread count
    #[arg(short, long, default_value = "1")]
    pub threads: Threads,
    /// Operations to run, after a short warm-up whose length is fixed
    #[arg(long, default_value_t = 100_000, value_parser = positive)]
    pub count: u64,
}

#[derive(Args)]
pub struct Scale {
    /// Numbers of live workers, separated by commas
    #[arg(long, value_delimiter = ',', default_value = "100000,1000000", value_parser = positive)]
    pub workers: Vec<u64>,
    /// Runtimes to use, by thread count
    #[arg(short, long, value_delimiter = ',', default_value = "1,2")]
    pub threads: Vec<Threads>,
    /// Samples of each size
    #[arg(short, long, default_value_t = 3, value_parser = positive)]
    pub rounds: u64,
    /// Also writes the table to this file
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
}

/// What `scale` passes to each process that it starts.
#[derive(Args)]
pub struct ScaleSample {
    pub threads: Threads,
    #[arg(value_parser = positive)]
    pub workers: u64,
}

/// The upper limit keeps the workloads' checksums within a `u64`.
fn positive(text: &str) -> Result<u64, String> {
    const MAX: u64 = 1_000_000_000;
    text.parse()
        .ok()
        .filter(|n| (1..=MAX).contains(n))
        .ok_or_else(|| format!("expected a whole number from 1 to {MAX}"))
}

//! Runs workhive beside actix, kameo, ractor, xtra and hand-written actors on tokio and crossfire.
//!
//! ```text
//! cargo run --release --bin actors                       # every workload, about 3 minutes
//! cargo run --release --bin actors -- -w tell-1,tell-4 -c workhive,actix --csv tell.csv
//! cargo run --release --bin actors -- list
//! cargo run --release --bin actors -- scale
//! valgrind --tool=callgrind target/release/actors profile ask-1 workhive --count 100000
//! ```
//!
//! Every contender wraps the same [`state`] behind the traits in [`contenders`]. The [`workloads`]
//! drive those traits and check the results, [`rows`] says who runs which, and [`rounds`] takes
//! the samples in turn. The [`programs`] are larger workloads, with states and traits of their own.

mod cli;
mod contenders;
mod heap;
mod host;
mod meter;
mod programs;
mod rounds;
mod rows;
mod sample;
mod scale;
mod select;
mod state;
mod subscriber;
mod workloads;

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use workhive_peers::{Align, Table, figure};

use cli::{Cli, Command, Compare, Profile};

/// A failure here is a message for whoever ran the benchmark.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let cli = Cli::parse();
    if cfg!(debug_assertions) {
        eprintln!("warning: this is a debug build; add --release for figures that mean something");
    }
    let outcome = match cli.command {
        None => compare(&cli.compare),
        Some(Command::List) => print(&list()),
        Some(Command::Profile(args)) => profile(&args),
        Some(Command::Scale(args)) => run_scale(&args),
        Some(Command::ScaleSample(args)) => scale::print_sample(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn compare(args: &Compare) -> Result<()> {
    let heats = select::heats(&args.workload, &args.contender, &args.threads)?;
    let csv = args.csv.as_deref().map(create).transpose()?;
    let report = rounds::run(&heats, args.rounds, args.count)?;
    print(&report.summary())?;
    Ok(csv.map_or(Ok(()), |file| report.details().write_csv(file))?)
}

fn run_scale(args: &cli::Scale) -> Result<()> {
    let csv = args.csv.as_deref().map(create).transpose()?;
    let table = scale::run(args)?;
    print(&table)?;
    Ok(csv.map_or(Ok(()), |file| table.write_csv(file))?)
}

/// One sample with no deadline, since a profiler may slow it down without limit.
fn profile(args: &Profile) -> Result<()> {
    let (row, entry) = select::one(&args.workload, &args.contender, args.threads)?;
    if row.subscriber {
        subscriber::install();
    }
    let value = (entry.run)(row.load(args.threads, args.count));
    Ok(writeln!(io::stdout(), "{} {}", figure(value), row.unit)?)
}

fn list() -> Table {
    let mut table = Table::new(["workload", "measures", "contenders"].map(|c| (c, Align::Left)));
    for row in rows::ROWS {
        let contenders: Vec<_> = row.entries.iter().map(|entry| entry.contender).collect();
        table.push(vec![row.name.into(), row.about.into(), contenders.join(", ")]);
    }
    table
}

/// Called before a run, so that a bad path does not waste it.
fn create(path: &Path) -> Result<File> {
    File::create(path).map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}

fn print(table: &Table) -> Result<()> {
    Ok(write!(io::stdout(), "{table}")?)
}

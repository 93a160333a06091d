//! Runs workhive's scheduler beside other durable job queues, on SQLite or PostgreSQL.
//!
//! ```text
//! alias queues='cargo run --release --no-default-features --features queues --bin queues --'
//! queues sqlite                       # every workload, under three minutes
//! queues postgres -w drain,latency -c workhive,riverqueue --csv samples.csv
//! queues scale sqlite
//! queues console postgres
//! ```
//!
//! Databases are made in the temporary folder, so `TMPDIR` chooses the disk. On a RAM disk a commit
//! costs nothing and the figures mislead. For PostgreSQL the benchmark starts a cluster of its own,
//! unless `WORKHIVE_BENCH_POSTGRES` holds the URL of a server on which it may create databases.
//!
//! Every contender runs the same items behind the trait in [`contenders`]. A [`trial`] puts one on
//! a fresh [`database`] and checks what it does, the [`workloads`] time it, and [`rounds`] takes
//! the samples in turn.

mod cli;
mod console;
mod contenders;
mod database;
mod entities;
mod ledger;
mod report;
mod rounds;
mod scale;
mod trial;
mod usage;
mod workloads;

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use cli::{Cli, Command, Compare, Scale};
use database::{Engine, Site};

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::parse();
    if cfg!(debug_assertions) {
        eprintln!("warning: this is a debug build; add --release for figures that mean something");
    }
    let outcome = match cli.command {
        Command::Sqlite(args) => compare(Engine::Sqlite, args).await,
        Command::Postgres(args) => compare(Engine::Postgres, args).await,
        Command::Scale(args) => run_scale(args).await,
        Command::Entities { engine, rounds } => {
            on_site(engine, async move |site| {
                Ok(write!(io::stdout(), "{}", entities::run(&site, rounds).await?)?)
            })
            .await
        }
        Command::Console { engine } => {
            on_site(engine, async |site| {
                Ok(write!(io::stdout(), "{}", console::run(&site).await?)?)
            })
            .await
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

async fn compare(engine: Engine, args: Compare) -> Result<()> {
    let contenders = contenders::select(engine, &args.contender)?;
    let csv = args.csv.as_deref().map(create).transpose()?;
    on_site(engine, async move |site| {
        let heats = rounds::run(&site, &contenders, &args).await?;
        let preamble = report::preamble(&site, &contenders).await?;
        write!(io::stdout(), "{preamble}\n{}\n{}", report::summary(&heats), report::notes(&heats))?;
        Ok(csv.map_or(Ok(()), |file| report::samples(&heats).write_csv(file))?)
    })
    .await
}

async fn run_scale(args: Scale) -> Result<()> {
    let contender = contenders::find(args.engine, &args.contender)?;
    let csv = args.csv.as_deref().map(create).transpose()?;
    on_site(args.engine, async move |site| {
        let table = scale::run(&site, contender, &args).await?;
        write!(io::stdout(), "{}\n{table}", report::preamble(&site, &[contender]).await?)?;
        Ok(csv.map_or(Ok(()), |file| table.write_csv(file))?)
    })
    .await
}

/// Runs `benchmark` as a task, as a service's callers would run, and clears the site afterwards:
/// also after an error, a panic or Ctrl-C.
async fn on_site<F>(engine: Engine, benchmark: impl FnOnce(Arc<Site>) -> F) -> Result<()>
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let site = Arc::new(Site::prepare(engine).await?);
    let mut task = tokio::spawn(benchmark(site.clone()));
    let outcome = tokio::select! {
        ended = &mut task => ended.unwrap_or_else(|panic| Err(panic.into())),
        _ = interrupt.recv() => Err(anyhow!("interrupted")),
        _ = terminate.recv() => Err(anyhow!("terminated")),
    };
    task.abort();
    outcome.and(site.clear().await)
}

/// Called before a run, so that a bad path does not waste it.
fn create(path: &Path) -> Result<File> {
    File::create(path).with_context(|| format!("cannot write {}", path.display()))
}

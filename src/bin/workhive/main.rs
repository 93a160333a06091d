//! The command line. `docs/operations.md` is its manual.
//!
//! [`args`] declares the commands, with [`filters`] and the values that people type ([`typed`]).
//! Each command has a file. All that is printed goes through [`output`], as a [`table`] or as
//! [`json`], so that stored text stays [`text`] and [`secrets`] stay hidden.

mod args;
mod change;
mod cluster;
mod console;
mod entities;
mod filters;
mod json;
mod list;
mod manage;
mod migrate;
mod output;
mod secrets;
mod show;
mod status;
mod table;
mod text;
mod typed;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser};
use tracing::Level;
use workhive::scheduler::{Scheduler, SchedulerBuilder};
use workhive::{BoxError, Hive};

use crate::args::{Args, Command, StoreArgs};
use crate::change::Change;
use crate::output::{Output, Stderr};

type Result<T = ()> = std::result::Result<T, BoxError>;

/// The exit status for a command line that is wrong. Any other failure has 1.
const USAGE: u8 = 2;

/// How long the store has to close its connections.
const CLOSING: Duration = Duration::from_secs(5);

fn main() -> ExitCode {
    let args = match Args::try_parse() {
        Ok(args) => args,
        Err(mistake) if mistake.use_stderr() => {
            let _ = Stderr.write_all(mistake.to_string().as_bytes());
            return ExitCode::from(USAGE);
        }
        Err(help) => help.exit(),
    };
    let tells_progress = matches!(args.command, Command::Migrate(_) | Command::Console(_));
    let level = if tells_progress { Level::INFO } else { Level::WARN };
    let logs = tracing_subscriber::fmt().with_writer(|| Stderr).with_target(false);
    logs.with_max_level(level).init();

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let result = runtime.map_err(BoxError::from).and_then(|runtime| {
        runtime.block_on(async {
            let result = run(args).await;
            Hive::current().shutdown(CLOSING).await;
            result
        })
    });
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            output::error(&error);
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn is_closed_pipe(error: &BoxError) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
}

async fn run(Args { store, json, command }: Args) -> Result {
    let out = &mut Output::new(json);
    let reading = async || store.open(SchedulerBuilder::read_only).await;
    let writing = async || store.open(SchedulerBuilder::without_migrating).await;
    let result = match command {
        Command::Status => status::run(&reading().await?, out).await,
        Command::List(args) => list::run(&reading().await?, args, out).await,
        Command::Show { id } => show::run(&reading().await?, id, out).await,
        Command::Retry(args) => change::run(&writing().await?, Change::Retry, args, out).await,
        Command::Cancel(args) => change::run(&writing().await?, Change::Cancel, args, out).await,
        Command::Schedule(args) => manage::schedule(&writing().await?, args, out).await,
        Command::Pause(args) => manage::pause(&writing().await?, args.pause(), out).await,
        Command::Resume(args) => manage::resume(&writing().await?, args.pause(), out).await,
        Command::Prune { older_than } => manage::prune(&writing().await?, older_than, out).await,
        Command::Entities { kind, limit } => {
            entities::list(&reading().await?, &kind, limit, out).await
        }
        Command::Entity { kind, key } => entities::show(&reading().await?, &kind, &key, out).await,
        Command::Migrate(args) => migrate::run(&store, args, out).await,
        Command::Console(args) if args.allow_actions => {
            console::run(writing().await?, args, out).await
        }
        Command::Console(args) => console::run(reading().await?, args, out).await,
        Command::Completions { shell } => {
            // Written to a buffer, because the generator panics on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Args::command(), "workhive", &mut script);
            out.own_text(&String::from_utf8_lossy(&script))
        }
    };
    result.and(out.flush())
}

impl StoreArgs {
    fn location(&self) -> Result<&std::ffi::OsStr> {
        let advice =
            "name the store with --store or WORKHIVE_STORE: a SQLite file, or a postgres:// URL";
        Ok(self.store.as_deref().ok_or(advice)?)
    }

    fn builder(&self) -> SchedulerBuilder {
        Scheduler::builder().schema(&self.schema)
    }

    async fn open(&self, mode: fn(SchedulerBuilder) -> SchedulerBuilder) -> Result<Scheduler> {
        Ok(mode(self.builder()).open(self.location()?).await?)
    }
}

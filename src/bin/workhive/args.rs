//! The commands and their options. The doc comments here are the text of `--help`.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::time::{Duration, SystemTime};

use clap::{ArgGroup, Parser, Subcommand, ValueHint};
use clap_complete::Shell;
use workhive::scheduler::{Pause, WorkId};

use crate::filters::Filters;
use crate::typed;

/// Looks into a workhive scheduler's store, and operates on its work.
#[derive(Parser)]
#[command(name = "workhive", version)]
pub(crate) struct Args {
    #[command(flatten, next_help_heading = "Options of every command")]
    pub(crate) store: StoreArgs,

    /// Print JSON, for scripts. `list` prints an object on each line
    #[arg(long, global = true, help_heading = "Options of every command")]
    pub(crate) json: bool,

    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(clap::Args)]
pub(crate) struct StoreArgs {
    /// A SQLite file, or a postgres:// URL
    #[arg(long, global = true, env = "WORKHIVE_STORE", hide_env_values = true)]
    #[arg(value_name = "LOCATION", value_hint = ValueHint::FilePath)]
    pub(crate) store: Option<OsString>,

    /// The PostgreSQL schema that holds the store
    #[arg(
        long,
        global = true,
        env = "WORKHIVE_SCHEMA",
        hide_env_values = true,
        default_value = "workhive"
    )]
    pub(crate) schema: String,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show each kind's counts, limits and pauses, and the live processes
    Status,
    /// List work, newest first
    List(ListArgs),
    /// Show all that is stored of one piece of work, and why it is not running
    Show {
        #[arg(value_parser = typed::id)]
        id: WorkId,
    },
    /// Run failed work again. With --state, also cancelled work and work in its backoff
    Retry(ChangeArgs),
    /// Cancel unfinished work, and the work that comes after it
    Cancel(ChangeArgs),
    /// Store one piece of work, and print its id
    Schedule(ScheduleArgs),
    /// Keep every process from beginning the work of a kind, or all work
    Pause(PauseArgs),
    /// End a pause
    Resume(PauseArgs),
    /// Delete finished work
    Prune {
        /// How long ago it must have finished, such as 12h or "7 days"
        #[arg(long, value_name = "DURATION", value_parser = typed::duration)]
        older_than: Duration,
    },
    /// List the durable entities of a kind that have a stored state, by key
    Entities {
        kind: String,
        /// Stop after this many
        #[arg(long, short = 'n', value_name = "COUNT")]
        limit: Option<NonZeroUsize>,
    },
    /// Show a durable entity's state, its reminders and the durable tells that wait for it
    Entity { kind: String, key: String },
    /// Make a store, or upgrade its format. No other command does either
    Migrate(MigrateArgs),
    /// Serve a web page that shows the work
    Console(ConsoleArgs),
    /// Print a script that completes these commands in a shell
    Completions { shell: Shell },
}

#[derive(clap::Args)]
pub(crate) struct ListArgs {
    /// Stop after this many
    #[arg(long, short = 'n', value_name = "COUNT")]
    pub(crate) limit: Option<NonZeroUsize>,

    /// Begin with the work that was scheduled first
    #[arg(long)]
    pub(crate) oldest_first: bool,

    #[command(flatten)]
    pub(crate) filters: Filters,
}

#[derive(clap::Args)]
#[command(arg_required_else_help = true)]
pub(crate) struct ChangeArgs {
    /// The work, by its ids, in place of filters
    #[arg(value_name = "ID", value_parser = typed::id, conflicts_with = "Filters")]
    #[arg(required_unless_present = "Filters")]
    pub(crate) ids: Vec<WorkId>,

    /// Do not ask first. Filters need this when there is no terminal
    #[arg(long, short)]
    pub(crate) yes: bool,

    #[command(flatten)]
    pub(crate) filters: Filters,
}

#[derive(clap::Args)]
pub(crate) struct ScheduleArgs {
    /// The kind, as in #[work(id = "…")]
    pub(crate) kind: String,

    /// The payload, or - to read it from standard input
    #[arg(id = "payload", value_name = "JSON", allow_negative_numbers = true)]
    pub(crate) payload: String,

    /// Wait this long before it runs, such as 90s or "2 hours"
    #[arg(long, value_name = "DURATION", value_parser = typed::duration)]
    pub(crate) delay: Option<Duration>,

    /// Do not run it before this time, such as "2027-01-31 09:00"
    #[arg(long, value_name = "TIME", value_parser = typed::date_and_time, conflicts_with = "delay")]
    pub(crate) at: Option<SystemTime>,

    /// From -128 to 127; higher runs first
    #[arg(long, default_value_t = 0, allow_negative_numbers = true)]
    pub(crate) priority: i8,

    /// A tag to find it by; can be repeated
    #[arg(long = "tag", value_name = "TAG")]
    pub(crate) tags: Vec<String>,

    /// The key whose limits it counts against
    #[arg(long)]
    pub(crate) key: Option<String>,

    /// A unique name. Unfinished work that has the name is kept, and nothing is stored
    #[arg(long)]
    pub(crate) name: Option<String>,
}

#[derive(clap::Args)]
#[command(group(ArgGroup::new("what").required(true)))]
pub(crate) struct PauseArgs {
    #[arg(group = "what")]
    kind: Option<String>,

    /// All work. This pause and those of single kinds are independent
    #[arg(long, group = "what")]
    all: bool,
}

impl PauseArgs {
    pub(crate) fn pause(self) -> Pause {
        self.kind.map_or(Pause::All, Pause::from)
    }
}

#[derive(clap::Args)]
pub(crate) struct MigrateArgs {
    /// Change nothing, and print the statements that the store needs
    #[arg(long)]
    pub(crate) sql: bool,

    /// Do not read the store: take it to have this format, or with 0 not to exist
    #[arg(long, value_name = "FORMAT", requires = "sql")]
    pub(crate) from: Option<u32>,

    /// Also make the tables for entities. With --sql, print only those, for a store that is up to date
    #[arg(long, conflicts_with = "from")]
    pub(crate) cluster: bool,
}

#[derive(clap::Args)]
pub(crate) struct ConsoleArgs {
    /// A port on loopback, or an address and a port. Any other address than loopback needs --token
    #[arg(long, value_name = "ADDRESS", default_value = "7070", value_parser = typed::address)]
    pub(crate) listen: SocketAddr,

    /// Let viewers retry, cancel, pause and resume
    #[arg(long)]
    pub(crate) allow_actions: bool,

    /// Show no payloads, outputs or progress
    #[arg(long)]
    pub(crate) hide_payloads: bool,

    /// The password that viewers must give
    #[arg(
        long,
        env = "WORKHIVE_CONSOLE_TOKEN",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub(crate) token: Option<String>,

    /// A host name to answer under, besides localhost and IP addresses; can be repeated
    #[arg(long = "allow-host", value_name = "NAME")]
    pub(crate) hosts: Vec<String>,
}

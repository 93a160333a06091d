//! Entities beside remote actors, between processes on loopback. It needs Debian's `nats-server`.

mod calls;
mod contenders;
mod life;
mod process;

use anyhow::Result;
use clap::{Parser, Subcommand};
use tokio::runtime::Builder;

#[derive(Parser)]
struct Cli {
    /// The threads of each process's runtime
    #[arg(short, long, global = true, default_value_t = 1)]
    threads: usize,
    /// Samples of each figure
    #[arg(short, long, global = true, default_value_t = 11, value_parser = clap::value_parser!(u64).range(1..))]
    rounds: u64,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compares calls from 1, 64 and 1,024 callers
    Calls {
        /// Contenders to run, separated by commas [default: all]
        #[arg(short, long, value_delimiter = ',')]
        contender: Vec<String>,
    },
    /// Times a graceful move and a fail-over
    Moves,
    /// Passes two million keys through one process, and shows its memory
    Keys,
    /// The other process of a contender
    #[command(hide = true)]
    Serve { contender: String, arguments: Vec<String> },
}

fn main() -> Result<()> {
    let Cli { threads, rounds, command } = Cli::parse();
    let runtime = match threads {
        0 | 1 => Builder::new_current_thread().enable_all().build()?,
        _ => Builder::new_multi_thread().worker_threads(threads).enable_all().build()?,
    };
    runtime.block_on(async {
        match command {
            Command::Calls { contender } => calls::run(&contender, threads, rounds).await,
            Command::Moves => life::moves(threads, rounds).await,
            Command::Keys => life::keys().await,
            Command::Serve { contender, arguments } => {
                contenders::serve(&contender, &arguments).await
            }
        }
    })
}

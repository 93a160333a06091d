//! `workhive console`.

use std::io;

use serde_json::json;
use workhive::console::Console;
use workhive::scheduler::Scheduler;

use crate::Result;
use crate::args::ConsoleArgs;
use crate::output::Output;

/// Serves until Ctrl-C.
pub(crate) async fn run(scheduler: Scheduler, args: ConsoleArgs, out: &mut Output) -> Result {
    let mut console = Console::new().scheduler(scheduler);
    console = args.token.into_iter().fold(console, Console::token);
    console = args.hosts.into_iter().fold(console, Console::allow_host);
    if args.allow_actions {
        console = console.allow_actions();
    }
    if args.hide_payloads {
        console = console.hide_payloads();
    }
    let server = console.bind(args.listen).await.map_err(|error| match error.kind() {
        io::ErrorKind::InvalidInput => format!("{error}; set WORKHIVE_CONSOLE_TOKEN or --token"),
        _ => {
            format!("cannot listen on {}: {error}; choose another port with --listen", args.listen)
        }
    })?;
    let url = format!("http://{}/", server.address());
    let mode = if args.allow_actions { "" } else { " (read-only without --allow-actions)" };
    out.outcome(json!({ "url": url }), &format!("the console is at {url}{mode}"))?;
    out.flush()?;
    tokio::select! {
        () = server.run() => Ok(()),
        interrupted = tokio::signal::ctrl_c() => Ok(interrupted?),
    }
}

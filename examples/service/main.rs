//! A bank behind HTTP: an actor for each account, live events, durable receipts, 503 when it is
//! overloaded, and a clean drain on SIGTERM. `docs/service.md` tells what it promises.
//!
//! ```sh
//! cargo run --example service --all-features
//! curl -X PUT localhost:3000/accounts/alice/deposits/first --json '{"amount": 5}'
//! ```
//!
//! A request goes from [`routes`] to the [`bank`], which admits it, and on to its [`account`],
//! which writes the [`ledger`] and schedules one of the [`receipts`]. This file starts and stops
//! them.

mod account;
mod bank;
mod ledger;
mod name;
mod options;
mod problem;
mod receipts;
mod routes;
mod status;

use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::time::Duration;
use std::{fs, io};

use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::timeout;
use workhive::scheduler::Scheduler;
use workhive::{Actor, BoxError, Hive, Topic};

use crate::account::Backend;
use crate::bank::Bank;
use crate::ledger::Ledger;
use crate::options::Options;

/// How long each step of the drain may take. The first has the requests' time-out on top.
const GRACE: Duration = Duration::from_secs(5);

#[tokio::main]
async fn main() -> ExitCode {
    // workhive tells of restarts, dead letters and trouble with the store through `tracing`.
    tracing_subscriber::fmt().with_writer(io::stderr).with_ansi(false).init();
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run() -> Result<(), BoxError> {
    let Some(options) = Options::parse()? else {
        println!("{}", options::USAGE);
        return Ok(());
    };
    let Options { port, ref data, .. } = options;
    let stop_signal = stop_signal()?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .await
        .map_err(|error| format!("cannot listen on port {port}: {error}"))?;

    // Two files, because each has a writer of its own and SQLite lets only one write at a time.
    fs::create_dir_all(data).map_err(|error| format!("cannot make {data:?}: {error}"))?;
    let ledger = Ledger::open(&data.join("ledger.db"))
        .map_err(|error| format!("cannot open the ledger in {data:?}: {error}"))?
        .spawn();
    let scheduler = Scheduler::open(data.join("work.db")).await?;
    receipts::register(&scheduler, &ledger).await?;
    scheduler.start().await?;

    let events = Topic::new();
    let backend = Backend { ledger, scheduler: scheduler.clone(), events: events.clone() };
    let router = routes::router(Bank::new(backend, &options));

    println!("listening on http://{}", listener.local_addr()?);
    tracing::info!(?data, "open");
    let (stop_serving, stopped) = oneshot::channel();
    let server = axum::serve(listener, router).with_graceful_shutdown(async { _ = stopped.await });
    let server = tokio::spawn(server.into_future());

    stop_signal.await;
    tracing::info!("draining");

    // 1. Take no more requests, and answer those that have begun. The server waits for every
    //    response, so the streams must end, and a client that has stalled must not hold it for
    //    ever.
    _ = stop_serving.send(());
    events.close();
    if timeout(options.timeout + GRACE, server).await.is_err() {
        tracing::warn!("leaving stalled connections behind");
    }

    // 2. Let running receipts finish while the ledger still takes their jobs. Those that have not
    //    begun stay stored for the next start.
    let handed_back = scheduler.shutdown(GRACE).await;

    // 3. Drain the actors, which may still have jobs from clients that hung up.
    let report = Hive::current().shutdown(GRACE).await;
    handed_back?;
    match report.cut_off() {
        [] => Ok(()),
        late => Err(format!("{} workers did not drain in time", late.len()).into()),
    }
}

/// Listens from now on, so that a signal during the start is not fatal.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}

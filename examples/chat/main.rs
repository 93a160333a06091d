//! A chat server with an actor for each connection and each room. Run it with
//! `cargo run --example chat -- 7000`, and connect with `nc 127.0.0.1 7000`. Without a port, it
//! picks a free one.

mod connection;
mod lines;
mod room;

use std::net::Ipv4Addr;
use std::pin::pin;
use std::time::Duration;
use std::{env, io};

use tokio::net::TcpListener;
use workhive::{BoxError, Hive};

// On one thread the actors take turns, which keeps a burst from filling a reading client's mailbox.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let port = env::args().nth(1).map_or(Ok(0), |port| port.parse());
    let port = port.map_err(|_| "the port must be a number from 0 to 65535")?;
    let mut stop_signal = pin!(stop_signal()?);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    println!("listening on {}", listener.local_addr()?);

    let rooms = room::registry();
    loop {
        tokio::select! {
            () = &mut stop_signal => break,
            accepted = listener.accept() => match accepted {
                Ok((socket, _)) => connection::serve(socket, rooms.clone()),
                Err(error) => {
                    // The usual cause is too many open files, which an immediate retry cannot fix.
                    eprintln!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    drop(listener);

    // Clients get a second to take the lines that are queued for them.
    let report = Hive::current().shutdown(Duration::from_secs(1)).await;
    println!("stopped, with {} cut off", report.cut_off().len());
    Ok(())
}

/// Waits for Ctrl-C or SIGTERM. It listens from the call on, so that no early signal is missed.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}

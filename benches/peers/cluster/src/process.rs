//! The other processes: `nats-server`, and this program as a contender's server.

use std::net::{Ipv4Addr, TcpListener};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

/// Gives the server, which ends when it is dropped, and its URL.
pub async fn start_nats() -> Result<(Child, String)> {
    let port = free_port()?;
    let mut server = Command::new("nats-server")
        .env("PATH", std::env::var("PATH")? + ":/usr/sbin")
        .args(["-a", "127.0.0.1", "-p", &port.to_string()])
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .context("cannot run nats-server")?;
    while TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.is_err() {
        ensure!(server.try_wait()?.is_none(), "nats-server did not start");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok((server, format!("nats://127.0.0.1:{port}")))
}

/// Gives the server, which ends when it is dropped, and the line with which it said that it is ready.
pub async fn start_server(
    contender: &str,
    threads: usize,
    arguments: &[&str],
) -> Result<(Child, String)> {
    let mut server = Command::new(std::env::current_exe()?)
        .args(["serve", "--threads", &threads.to_string(), contender])
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    let output = server.stdout.take().context("the server has no output")?;
    let line = BufReader::new(output).lines().next_line().await?;
    Ok((server, line.with_context(|| format!("the server of {contender} did not start"))?))
}

/// The server's side of [`start_server`]. It returns when the standard input is closed.
pub async fn serve_until_told(ready: &str) -> Result<()> {
    println!("{ready}");
    tokio::io::stdin().read_to_end(&mut Vec::new()).await?;
    Ok(())
}

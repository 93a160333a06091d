//! The example as a process.

use std::net::SocketAddr;
use std::process::Stdio;
use std::sync::LazyLock;

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::client::{Answer, Client, deposit, request};
use crate::common::{eventually, example, unstuck};
use crate::store::Store;

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    process: Child,
}

/// The command that starts the example. Its time-out is so long that no request reaches it on a
/// slow machine, unless `options` set another.
pub(crate) fn command(store: &Store, options: &[&str]) -> Command {
    static PROGRAM: LazyLock<String> = LazyLock::new(|| example::build("service"));
    let mut command = Command::new(&*PROGRAM);
    command.args(["--port", "0", "--timeout", "600", "--data"]).arg(store.folder());
    command.args(options).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

pub(crate) async fn signal(process: &Child, name: &str) {
    let kill = format!("kill -{name} {}", process.id().unwrap());
    assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
}

/// Polls until `holds` returns true, and fails if that takes a minute.
pub(crate) async fn until(holds: impl AsyncFnMut() -> bool) {
    unstuck(eventually(holds)).await;
}

impl Server {
    pub(crate) async fn start(store: &Store, options: &[&str]) -> Self {
        let mut process = command(store, options).spawn().unwrap();
        // Through `eprintln`, the log shows only if the test fails.
        let mut log = BufReader::new(process.stderr.take().unwrap()).lines();
        tokio::spawn(async move {
            while let Ok(Some(line)) = log.next_line().await {
                eprintln!("{line}");
            }
        });
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let line = unstuck(lines.next_line()).await.unwrap().expect("it did not start");
        Self {
            address: line.strip_prefix("listening on http://").unwrap().parse().unwrap(),
            process,
        }
    }

    /// Sends `text` on a new connection.
    pub(crate) async fn send(&self, text: &str) -> Client {
        let mut client = Client::connect(self.address).await;
        client.send(text).await.unwrap();
        client
    }

    pub(crate) async fn ask(&self, text: &str) -> Answer {
        self.send(text).await.answer().await.unwrap()
    }

    pub(crate) async fn get(&self, path: &str) -> Answer {
        self.ask(&request("GET", path, "")).await
    }

    pub(crate) async fn deposit(&self, account: &str, id: &str, amount: i64) -> Answer {
        self.ask(&deposit(account, id, amount)).await
    }

    pub(crate) async fn balance(&self, account: &str) -> Value {
        self.get(&format!("/accounts/{account}")).await.json(200)["balance"].take()
    }

    pub(crate) async fn status(&self) -> Value {
        self.get("/status").await.json(200)
    }

    pub(crate) async fn actor(&self, account: &str) -> Value {
        self.status().await["accounts"]["busiest"][account].take()
    }

    pub(crate) async fn subscribe(&self) -> Client {
        let mut stream = self.send(&request("GET", "/events", "")).await;
        let answer = stream.answer().await.unwrap();
        assert!(answer.status == 200 && answer.head.contains("text/event-stream"), "{answer:?}");
        stream
    }

    /// Sends deposits of 1 with the ids `0..count`, while the test holds the ledger's lock. Returns
    /// when the first is running and the others are queued behind it.
    pub(crate) async fn pile_up(&self, account: &str, count: usize) -> Vec<Client> {
        let mut clients = Vec::new();
        for id in 0..count {
            clients.push(self.send(&deposit(account, &id.to_string(), 1)).await);
            until(async || {
                let actor = self.actor(account).await;
                actor["state"] == "Busy" && actor["queued"] == id
            })
            .await;
        }
        clients
    }

    pub(crate) async fn signal(&self, name: &str) {
        signal(&self.process, name).await;
    }

    pub(crate) async fn exits_cleanly(mut self) {
        let status = unstuck(self.process.wait()).await.unwrap();
        assert!(status.success(), "{status}");
    }

    pub(crate) async fn stop(self) {
        self.signal("TERM").await;
        self.exits_cleanly().await;
    }

    pub(crate) async fn kill(mut self) {
        self.process.kill().await.unwrap();
    }
}

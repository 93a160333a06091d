//! A bare `rusqlite` loop: what durable claims and completions cost with no library around them.
//!
//! - **Durability.** WAL with `synchronous=FULL`, and SQLite's defaults otherwise.
//! - **Table.** A key, a state and the payload, with a partial index on what is waiting. There are
//!   no times, leases, attempts or priorities. Completed rows stay.
//! - **Running.** One thread owns the connection. It claims up to 500 items in one commit, decodes
//!   and runs them in place, and completes them in a second commit.
//! - **Scheduling.** The same thread commits together all the requests that are waiting for it.

use std::ops::Range;
use std::sync::mpsc;
use std::thread;

use anyhow::{Context, Result};
use async_trait::async_trait;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use workhive_peers::Role;

use super::{Contender, Queue};
use crate::database::sqlite_path;
use crate::ledger::Ledger;

pub const CONTENDER: Contender = Contender {
    name: "bare",
    role: Role::Reference,
    settings: "a rusqlite loop on one thread; WAL, synchronous=FULL; claims and completes 500 at \
               a time, a commit for each; commits waiting inserts together",
    unfinished: "SELECT count(*) FROM items WHERE state <> 2",
    open: |url, ledger| Box::pin(async move { open(&url, ledger) }),
};

/// `state` is 0 for waiting, 1 for claimed and 2 for complete.
const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS items (
        id      INTEGER PRIMARY KEY,
        state   INTEGER NOT NULL,
        payload TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS waiting ON items (id) WHERE state = 0";
const INSERT: &str = "INSERT INTO items (state, payload) VALUES (0, ?1)";
const CLAIM: &str = "
    UPDATE items SET state = 1
    WHERE id IN (SELECT id FROM items WHERE state = 0 ORDER BY id LIMIT 500)
    RETURNING id, payload";
const COMPLETE: &str = "UPDATE items SET state = 2 WHERE id = ?1";

#[derive(Deserialize, Serialize)]
struct Item {
    number: u64,
}

enum Request {
    Insert(Range<u64>, oneshot::Sender<()>),
    Start,
    Close,
}

struct Bare {
    requests: mpsc::Sender<Request>,
    thread: Option<thread::JoinHandle<Result<()>>>,
}

fn open(url: &str, ledger: Ledger) -> Result<Box<dyn Queue>> {
    let connection = Connection::open(sqlite_path(url)?)?;
    connection.execute_batch(SCHEMA)?;
    let (requests, inbox) = mpsc::channel();
    let thread = thread::spawn(move || serve(connection, &inbox, &ledger));
    Ok(Box::new(Bare { requests, thread: Some(thread) }))
}

fn serve(mut db: Connection, inbox: &mpsc::Receiver<Request>, ledger: &Ledger) -> Result<()> {
    let (mut started, mut busy) = (false, false);
    loop {
        let first = if busy { None } else { Some(inbox.recv()?) };
        let mut inserts = Vec::new();
        for request in first.into_iter().chain(inbox.try_iter()) {
            match request {
                Request::Insert(items, done) => inserts.push((items, done)),
                Request::Start => started = true,
                Request::Close => return Ok(()),
            }
        }
        if !inserts.is_empty() {
            insert(&mut db, inserts.iter().flat_map(|(items, _)| items.clone()))?;
            for (_, done) in inserts {
                let _ = done.send(());
            }
        }
        busy = started && run_batch(&mut db, ledger)?;
    }
}

fn insert(db: &mut Connection, items: impl Iterator<Item = u64>) -> Result<()> {
    let transaction = db.transaction()?;
    let mut insert = transaction.prepare_cached(INSERT)?;
    for number in items {
        insert.execute([serde_json::to_string(&Item { number })?])?;
    }
    drop(insert);
    Ok(transaction.commit()?)
}

/// Tells whether there was anything to run.
fn run_batch(db: &mut Connection, ledger: &Ledger) -> Result<bool> {
    let batch: Vec<(i64, String)> = (db.prepare_cached(CLAIM)?)
        .query_map([], |row| row.try_into())?
        .collect::<Result<_, _>>()?;
    for (_, payload) in &batch {
        ledger.record(serde_json::from_str::<Item>(payload)?.number);
    }
    let transaction = db.transaction()?;
    let mut complete = transaction.prepare_cached(COMPLETE)?;
    for (id, _) in &batch {
        complete.execute([id])?;
    }
    drop(complete);
    transaction.commit()?;
    Ok(!batch.is_empty())
}

#[async_trait]
impl Queue for Bare {
    async fn schedule(&self, item: u64) -> Result<()> {
        self.schedule_bulk(item..item + 1).await
    }

    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()> {
        let (done, committed) = oneshot::channel();
        self.requests.send(Request::Insert(items, done))?;
        committed.await.context("the loop failed")
    }

    async fn start(&mut self) -> Result<()> {
        Ok(self.requests.send(Request::Start)?)
    }

    async fn close(&mut self) -> Result<()> {
        // If the thread has ended, joining it gives the reason.
        let _ = self.requests.send(Request::Close);
        let thread = self.thread.take().context("closed twice")?;
        tokio::task::spawn_blocking(|| thread.join().expect("the loop panicked")).await?
    }
}

//! The application's own database, which has the last word on every balance.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Params, Result, Row, params};
use serde::Serialize;
use workhive::{Actor, Message};

use crate::name::Name;

const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;

    CREATE TABLE IF NOT EXISTS deposits (
        account TEXT    NOT NULL,
        id      TEXT    NOT NULL,
        number  INTEGER NOT NULL,
        amount  INTEGER NOT NULL,
        balance INTEGER NOT NULL,
        receipt TEXT,
        PRIMARY KEY (account, id),
        -- Refuses the write of an actor whose balance is out of date.
        UNIQUE (account, number)
    );
    CREATE INDEX IF NOT EXISTS owed ON deposits (account, id) WHERE receipt IS NULL;
";

/// A row of the ledger, the answer to a request, and an event.
#[derive(Clone, Debug, Message, Serialize)]
pub(crate) struct Deposit {
    pub(crate) account: Name,
    /// Chosen by the client, so that a deposit that is sent twice is paid in once.
    pub(crate) id: Name,
    /// The deposit's position among the account's deposits, from 1.
    pub(crate) number: i64,
    pub(crate) amount: i64,
    /// The account's balance after this deposit.
    pub(crate) balance: i64,
    /// The receipt's text, once the receipt has been sent.
    pub(crate) receipt: Option<String>,
}

/// SQLite blocks, so this actor has a thread. Each job is one statement, which a panic cannot leave
/// half done.
#[derive(Actor)]
#[actor(name = "ledger", thread, on_panic = Resume)]
pub(crate) struct Ledger(Connection);

#[workhive::jobs]
impl Ledger {
    pub(crate) fn append(&self, deposit: Deposit) -> Result<()> {
        let Deposit { account, id, number, amount, balance, receipt } = deposit;
        let sql = "INSERT INTO deposits VALUES (?, ?, ?, ?, ?, ?)";
        self.write(sql, params![account, id, number, amount, balance, receipt])
    }

    pub(crate) fn note_receipt(&self, account: Name, id: Name, text: String) -> Result<()> {
        let sql = "UPDATE deposits SET receipt = ? WHERE account = ? AND id = ?";
        self.write(sql, (text, account, id))
    }

    pub(crate) fn find(&self, account: Name, id: Name) -> Result<Option<Deposit>> {
        let sql = "SELECT * FROM deposits WHERE account = ? AND id = ?";
        self.0.prepare_cached(sql)?.query_row((account, id), deposit).optional()
    }

    pub(crate) fn latest(&self, account: Name) -> Result<Option<Deposit>> {
        let sql = "SELECT * FROM deposits WHERE account = ? ORDER BY number DESC LIMIT 1";
        self.0.prepare_cached(sql)?.query_row([account], deposit).optional()
    }

    /// The next page of the deposits that have no receipt yet.
    pub(crate) fn owed(&self, after: Option<Deposit>) -> Result<Vec<Deposit>> {
        let sql = "SELECT * FROM deposits
                   WHERE receipt IS NULL AND (account, id) > (ifnull(?, ''), ifnull(?, ''))
                   ORDER BY account, id LIMIT 500";
        let after = after.map(|deposit| (deposit.account, deposit.id)).unzip();
        self.0.prepare_cached(sql)?.query_map(after, deposit)?.collect()
    }
}

impl Ledger {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let connection = Connection::open(path)?;
        connection.busy_timeout(Duration::from_secs(60))?;
        connection.execute_batch(SCHEMA)?;
        Ok(Self(connection))
    }

    /// Returns once the change is on the disk.
    fn write(&self, sql: &str, params: impl Params) -> Result<()> {
        self.0.prepare_cached(sql)?.execute(params).map(drop)
    }
}

fn deposit(row: &Row<'_>) -> Result<Deposit> {
    let (account, id, number, amount, balance, receipt) = row.try_into()?;
    Ok(Deposit { account, id, number, amount, balance, receipt })
}

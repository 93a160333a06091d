//! The server's databases, seen from outside it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use rusqlite::Connection;
use serde::Deserialize;
use tempfile::TempDir;
use workhive::scheduler::{Query, Scheduler, WorkState};

pub(crate) const LEDGER: &str = "ledger.db";
pub(crate) const WORK: &str = "work.db";

pub(crate) struct Store(TempDir);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub(crate) struct Deposit {
    pub(crate) account: String,
    pub(crate) number: i64,
    pub(crate) id: String,
    pub(crate) amount: i64,
    pub(crate) balance: i64,
}

impl Store {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn folder(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn execute(&self, file: &str, sql: &str) -> Connection {
        let connection = Connection::open(self.folder().join(file)).unwrap();
        connection.busy_timeout(Duration::from_secs(60)).unwrap();
        connection.execute_batch(sql).unwrap();
        connection
    }

    /// A gate: the server's writes to `file` wait until this is dropped.
    pub(crate) fn lock(&self, file: &str) -> Connection {
        self.execute(file, "BEGIN IMMEDIATE")
    }

    pub(crate) fn deposits(&self) -> BTreeSet<Deposit> {
        let ledger = self.execute(LEDGER, "");
        let mut select =
            ledger.prepare("SELECT account, number, id, amount, balance FROM deposits").unwrap();
        let rows = select.query_map([], |row| {
            let (account, number, id, amount, balance) = row.try_into()?;
            Ok(Deposit { account, number, id, amount, balance })
        });
        rows.unwrap().map(Result::unwrap).collect()
    }

    pub(crate) fn receipts_owed(&self) -> i64 {
        self.count(LEDGER, "deposits WHERE receipt IS NULL")
    }

    pub(crate) fn count(&self, file: &str, rows: &str) -> i64 {
        let sql = format!("SELECT count(*) FROM {rows}");
        self.execute(file, "").query_row(&sql, [], |row| row.get(0)).unwrap()
    }

    /// Checks the store after a drain, and returns the deposits. Each deposit must have its
    /// receipt's work, done or ready to run; there must be no other work; and the balances must add
    /// up.
    pub(crate) async fn audit(&self) -> BTreeSet<Deposit> {
        let scheduler = Scheduler::open(self.folder().join(WORK)).await.unwrap();
        let (mut names, mut next) = (BTreeSet::new(), Some(Query::all().kind("receipts.send")));
        while let Some(query) = next {
            let page = scheduler.query(query).await.unwrap();
            next = page.next_page();
            for work in page {
                let state = work.state();
                assert!(matches!(state, WorkState::Succeeded | WorkState::Pending), "{work:?}");
                names.insert(work.name().unwrap().to_owned());
            }
        }

        let (deposits, mut totals) = (self.deposits(), BTreeMap::new());
        for deposit @ Deposit { account, id, .. } in &deposits {
            assert!(names.remove(&format!("receipt/{account}/{id}")), "no work for {deposit:?}");
            let (count, sum) = totals.entry(account).or_insert((0, 0));
            (*count, *sum) = (*count + 1, *sum + deposit.amount);
            assert_eq!((deposit.number, deposit.balance), (*count, *sum), "{deposit:?}");
        }
        assert!(names.is_empty(), "no deposits for {names:?}");
        deposits
    }

    /// After a drain: the store holds all that was acknowledged, and nothing else.
    pub(crate) async fn assert_holds_exactly(&self, acknowledged: &BTreeSet<Deposit>) {
        let stored = self.audit().await;
        let lost = Vec::from_iter(acknowledged.difference(&stored));
        let extra = Vec::from_iter(stored.difference(acknowledged));
        assert!(lost.is_empty() && extra.is_empty(), "lost {lost:?}, not acknowledged {extra:?}");
    }
}

//! The queues under test. To add one, implement [`Queue`] in a file of its own, describe it in a
//! [`Contender`], and name that in [`SQLITE`] or [`POSTGRES`].
//!
//! Every contender stores an item as the JSON `{"number":7}`, runs it by calling
//! [`Ledger::record`], and keeps one set of settings for all workloads.

mod apalis_postgres;
mod apalis_sqlite;
mod apalis_worker;
mod bare;
mod graphile;
mod pool;
mod river;
mod workhive;

use std::ops::Range;

use anyhow::{Context, Result, bail};
use async_trait::async_trait;
use futures::future::BoxFuture;
use workhive_peers::Role;

use crate::database::Engine;
use crate::ledger::Ledger;

const SQLITE: &[Contender] = &[
    workhive::SQLITE,
    workhive::SQLITE_TUNED,
    apalis_sqlite::CONTENDER,
    river::SQLITE,
    bare::CONTENDER,
    workhive::SQLITE_CONSOLE,
];
const POSTGRES: &[Contender] = &[
    workhive::POSTGRES,
    workhive::POSTGRES_TUNED,
    graphile::CONTENDER,
    river::POSTGRES,
    apalis_postgres::CONTENDER,
    workhive::POSTGRES_CONSOLE,
];

pub struct Contender {
    pub name: &'static str,
    pub role: Role,
    /// Its tuning and durability, printed with the results.
    pub settings: &'static str,
    /// A query that counts the stored items whose success is not recorded.
    pub unfinished: &'static str,
    /// Connects to a URL and creates or migrates the tables. Runs no item yet.
    pub open: fn(String, Ledger) -> Opening,
}

pub type Opening = BoxFuture<'static, Result<Box<dyn Queue>>>;

#[async_trait]
pub trait Queue: Send + Sync {
    /// Returns once the item is committed.
    async fn schedule(&self, item: u64) -> Result<()>;

    /// Returns once all the items are committed.
    async fn schedule_bulk(&self, items: Range<u64>) -> Result<()>;

    /// Schedules the items in bulk, and waits for each one's result in a task of its own.
    async fn schedule_and_await(&self, _items: Range<u64>) -> Result<()> {
        bail!("this queue cannot wait for a result")
    }

    /// Follows the list of failed items, until the queue is closed.
    fn observe_failures(&self) -> Result<()> {
        bail!("this queue cannot be observed")
    }

    /// Begins to run items in the background. Called at most once.
    async fn start(&mut self) -> Result<()>;

    /// Stops running items, whether or not some still wait, and lets go of the database.
    async fn close(&mut self) -> Result<()>;
}

/// The contenders with these names or, for no name, all but workhive with a console.
pub fn select(engine: Engine, names: &[String]) -> Result<Vec<&'static Contender>> {
    for name in names {
        find(engine, name)?;
    }
    let wanted = |name| match names {
        [] => name != workhive::SQLITE_CONSOLE.name,
        _ => names.iter().any(|wanted| wanted == name),
    };
    Ok(all(engine).iter().filter(|contender| wanted(contender.name)).collect())
}

pub fn find(engine: Engine, name: &str) -> Result<&'static Contender> {
    all(engine).iter().find(|contender| contender.name == name).with_context(|| {
        let names: Vec<_> = all(engine).iter().map(|contender| contender.name).collect();
        format!("no contender `{name}` on this database; there are {}", names.join(", "))
    })
}

fn all(engine: Engine) -> &'static [Contender] {
    match engine {
        Engine::Sqlite => SQLITE,
        Engine::Postgres => POSTGRES,
    }
}

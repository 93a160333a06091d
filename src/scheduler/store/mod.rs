//! Where work is kept. [`tx`] has the two traits: `StoreOp`, an operation that a store runs, and
//! `Tx`, the methods that a database gives to an operation. `sqlite` and `postgres` implement `Tx`,
//! and [`location`] chooses between them. [`changes`] wakes the tasks that wait for a commit, and
//! [`retry`] backs off from a store that fails. [`endings`] passes committed failures on to hooks and
//! metrics.
//!
//! `Tx` takes a [`filter`] and the types in [`columns`]. Further parts of it are in [`queue_tx`] for
//! partitions and pauses, [`keys`] for keyed work, [`running`] for counting attempts, [`deadlines`]
//! for expiry, [`lookups`] for waiters, [`reports`] for what has happened, and [`overview`] for
//! what a console shows. [`plain_sql`] runs the cluster's statements.
//! [`by_state`] picks out the queries that the index on state and kind answers, and [`migrations`]
//! says which migrations a store needs.
//!
//! It may use `model`.

mod by_state;
mod changes;
mod columns;
mod deadlines;
mod endings;
mod filter;
mod keys;
mod location;
mod lookups;
mod migrations;
mod overview;
mod plain_sql;
#[cfg(feature = "postgres-store")]
mod postgres;
mod queue_tx;
mod reports;
mod retry;
mod running;
#[cfg(feature = "sqlite-store")]
mod sqlite;
mod tx;

use std::ffi::OsStr;
use std::sync::Arc;

pub(crate) use self::changes::{ALL_IDS, Change, ChangeBus, Changes, Listener, Wakeup, hull};
pub(crate) use self::columns::{ClaimedRow, Edge, MAX_BATCH, Partition, PartitionHead, batch_len};
pub(crate) use self::endings::Endings;
pub(crate) use self::filter::{Filter, NodeFilter};
pub(crate) use self::keys::{KeyWindow, KeyedPartitions, KeyedWork};
pub(crate) use self::lookups::{Labels, MAX_LOOKUPS, OpenParent};
pub(crate) use self::migrations::{Format, LATEST_FORMAT};
#[cfg(feature = "console")]
pub(crate) use self::overview::Tally;
#[cfg(feature = "cluster")]
pub(crate) use self::plain_sql::{Sql, Value};
#[cfg(feature = "postgres-store")]
pub(crate) use self::postgres::Postgres;
pub(crate) use self::queue_tx::KindAndNeeds;
pub(crate) use self::reports::{KindCount, NodeRow};
pub(crate) use self::retry::StoreRetry;
#[cfg(all(feature = "testing", feature = "sqlite-store"))]
pub(crate) use self::sqlite::Clock;
#[cfg(feature = "sqlite-store")]
use self::sqlite::{File, Sqlite};
pub(crate) use self::tx::{StoreOp, Tx};

use self::location::Location;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Settings, Time};

#[derive(Clone)]
pub(crate) enum Store {
    #[cfg(feature = "sqlite-store")]
    Sqlite(Sqlite),
    #[cfg(feature = "postgres-store")]
    Postgres(Postgres),
}

/// A location whose store is in this build.
enum Address {
    #[cfg(feature = "sqlite-store")]
    Sqlite(File),
    #[cfg(feature = "postgres-store")]
    Postgres(String),
}

impl Address {
    fn parse(location: &OsStr) -> Result<Self> {
        match Location::parse(location)? {
            #[cfg(feature = "sqlite-store")]
            Location::SqlitePath(path) => Ok(Self::Sqlite(File::at(path))),
            #[cfg(feature = "sqlite-store")]
            Location::SqliteUrl(url) => File::from_url(url).map(Self::Sqlite),
            #[cfg(feature = "postgres-store")]
            Location::Postgres(url) => Ok(Self::Postgres(url.to_owned())),
            #[cfg(not(all(feature = "sqlite-store", feature = "postgres-store")))]
            other => {
                let feature = if let Location::Postgres(_) = other {
                    "postgres-store"
                } else {
                    "sqlite-store"
                };
                let message = format!("this store needs workhive's cargo feature `{feature}`");
                Err(crate::scheduler::SchedulerError::invalid(message))
            }
        }
    }
}

macro_rules! each_store {
    ($store:expr, $inner:ident => $then:expr) => {
        match $store {
            #[cfg(feature = "sqlite-store")]
            Store::Sqlite($inner) => $then,
            #[cfg(feature = "postgres-store")]
            Store::Postgres($inner) => $then,
        }
    };
}

impl Store {
    pub(crate) async fn open(
        location: &OsStr,
        settings: &Settings,
        bus: Arc<ChangeBus>,
    ) -> Result<Self> {
        match Address::parse(location)? {
            #[cfg(feature = "sqlite-store")]
            Address::Sqlite(file) => Sqlite::open(file, settings, bus).await.map(Self::Sqlite),
            #[cfg(feature = "postgres-store")]
            Address::Postgres(url) => Postgres::open(&url, settings, bus).await.map(Self::Postgres),
        }
    }

    /// Reads the format of a store, without making or changing it.
    #[cfg_attr(not(feature = "postgres-store"), expect(unused_variables))]
    pub(crate) async fn read_format(location: &OsStr, settings: &Settings) -> Result<Format> {
        match Address::parse(location)? {
            #[cfg(feature = "sqlite-store")]
            Address::Sqlite(file) => Sqlite::read_format(file).await,
            #[cfg(feature = "postgres-store")]
            Address::Postgres(url) => Postgres::read_format(&url, settings).await,
        }
    }

    /// The script that brings such a store from `format` to the present one.
    #[cfg_attr(not(feature = "postgres-store"), expect(unused_variables))]
    pub(crate) fn migration_sql(
        location: &OsStr,
        settings: &Settings,
        format: &Format,
    ) -> Result<String> {
        match Address::parse(location)? {
            #[cfg(feature = "sqlite-store")]
            Address::Sqlite(_) => sqlite::migration_sql(format),
            #[cfg(feature = "postgres-store")]
            Address::Postgres(_) => postgres::migration_sql(format, &settings.schema),
        }
    }

    /// Runs `op` and, once it is committed, publishes its changes.
    pub(crate) async fn run<S: StoreOp>(&self, op: S) -> Result<S::Output> {
        each_store!(self, store => store.run(op).await)
    }

    /// The latest that the store's time can be, if that is known without asking the store.
    pub(crate) fn latest_time(&self) -> Option<Time> {
        match self {
            #[cfg(feature = "sqlite-store")]
            Self::Sqlite(_) => Some(sqlite::present_time()),
            #[cfg(feature = "postgres-store")]
            Self::Postgres(store) => store.latest_time(),
        }
    }

    /// Whether no other process can use the store, which then needs neither polling nor leases.
    pub(crate) fn is_exclusive(&self) -> bool {
        each_store!(self, store => store.is_exclusive())
    }

    /// Whether each operation costs a network round trip.
    pub(crate) fn is_remote(&self) -> bool {
        each_store!(self, store => store.is_remote())
    }

    /// Starts listening for other processes' changes, if the store can. Returns whether
    /// notifications are being received at the moment.
    pub(crate) fn listen(&self) -> bool {
        each_store!(self, store => store.listen())
    }

    /// Publishes a change of unknown work, unless the store knows that no other process has written
    /// since the last call.
    pub(crate) async fn publish_others_changes(&self) {
        each_store!(self, store => store.publish_others_changes().await)
    }

    /// The file of a SQLite store.
    #[cfg(feature = "cluster")]
    pub(crate) fn file(&self) -> Option<&std::path::Path> {
        match self {
            Self::Sqlite(store) => store.file(),
            #[cfg(feature = "postgres-store")]
            Self::Postgres(_) => None,
        }
    }

    /// The folder whose disk the storage constraint looks at, unless the settings name one.
    pub(crate) fn folder(&self) -> Option<&std::path::Path> {
        each_store!(self, store => store.folder())
    }
}

//! The PostgreSQL store, which any number of processes share. They claim in batches with `SKIP
//! LOCKED`, use the database's clock, and have no leader.
//!
//! An operation runs on a [`session`], which implements `Tx` in [`sql`] and sends its statements
//! over a [`connection`] to the [`server`]. After the commit, the [`notifier`] tells the other
//! processes. [`open`], [`probe`] and [`migrate`] run once, when the store is opened, and [`script`]
//! writes the migrations out for those who run their own.
//!
//! An operation that meets another transaction's lock ([`locks`]) waits in a [`lock_queue`] between
//! its [`tries`].
//!
//! It may use `model` and the files directly in `store`.

mod batches;
mod cache;
mod catalog;
mod conn_cache;
mod connection;
mod database;
mod deadlines;
mod keys;
mod lock_queue;
mod locks;
mod lookups;
mod migrate;
mod notifier;
mod open;
mod overview;
mod pages;
mod plain_sql;
mod probe;
mod queue;
mod reports;
mod rows;
mod running;
mod script;
mod select;
mod server;
mod session;
mod sql;
mod tags;
mod tls;
mod tries;
mod url;

use std::path::Path;
use std::sync::Arc;

use sqlx::{PgConnection, PgPool};

use self::conn_cache::ConnCache;
use self::connection::Conn;
use self::database::Database;
use self::notifier::{Notification, Notifier};
pub(super) use self::script::migration_sql;
use self::server::Server;
use self::session::PgTx;
use super::StoreOp;
use super::migrations::Format;
use crate::scheduler::model::error::{
    IntoStoreError, Result, ResultExt, SchedulerError, SchedulerErrorKind,
};
use crate::scheduler::model::{OpenMode, Settings, Time};
use crate::scheduler::store::{ChangeBus, Changes};

#[derive(Clone)]
pub(crate) struct Postgres(Arc<Database>);

impl Postgres {
    pub(super) async fn open(url: &str, settings: &Settings, bus: Arc<ChangeBus>) -> Result<Self> {
        Self::new(open::pool_for(url)?, Some(ConnCache::default()), settings, bus).await
    }

    pub(crate) async fn on_pool(
        pool: PgPool,
        settings: &Settings,
        bus: Arc<ChangeBus>,
    ) -> Result<Self> {
        Self::new(pool, None, settings, bus).await
    }

    async fn new(
        pool: PgPool,
        conn_cache: Option<ConnCache>,
        settings: &Settings,
        bus: Arc<ChangeBus>,
    ) -> Result<Self> {
        let (schema_name, schema) =
            (settings.schema.clone(), open::quote_schema(&settings.schema)?);
        let capabilities = probe::probe(&pool, settings.behind_pooler, settings.mode).await?;
        let server = Server::new(pool, conn_cache, capabilities, settings.lease);
        match settings.mode {
            OpenMode::Migrating => migrate::migrate(&server, &schema_name, &schema).await?,
            _ => migrate::require_current(&server, &schema_name, &schema).await?,
        }
        let server = Arc::new(server.with_session_limits());
        let notifier = Notifier::new(server.clone(), schema_name.clone(), bus.clone());
        let (clock, cursors) = Default::default();
        let is_read_only = settings.mode == OpenMode::ReadOnly;
        let database =
            Database { server, schema_name, schema, is_read_only, bus, notifier, clock, cursors };
        Ok(Self(Arc::new(database)))
    }

    pub(super) async fn read_format(url: &str, settings: &Settings) -> Result<Format> {
        let (pool, schema) = (open::pool_for(url)?, open::quote_schema(&settings.schema)?);
        let capabilities = probe::probe(&pool, settings.behind_pooler, OpenMode::ReadOnly).await?;
        let server = Server::new(pool, None, capabilities, settings.lease);
        let format = migrate::read_format(&server, &settings.schema, &schema).await;
        server.pool.close().await;
        format
    }

    fn check_writable<S: StoreOp>(&self) -> Result<()> {
        if S::WRITES && self.0.is_read_only { Err(SchedulerError::read_only()) } else { Ok(()) }
    }

    pub(super) async fn run<S: StoreOp>(&self, op: S) -> Result<S::Output> {
        self.check_writable::<S>()?;
        self.0.run(op).await
    }

    /// Runs `op` inside the caller's transaction on `connection`. PostgreSQL delivers the
    /// notification when that transaction commits.
    pub(crate) async fn run_in<S: StoreOp>(
        &self,
        connection: &mut PgConnection,
        op: S,
    ) -> Result<S::Output> {
        self.check_writable::<S>()?;
        let (database, mut changes) = (&*self.0, Changes::default());
        let output = {
            let mut tx = PgTx::new::<S>(database);
            (tx.conn, tx.in_callers_tx) = (Conn::Borrowed(&mut *connection), true);
            let output = op.apply(&mut tx, &mut changes).await?;
            tx.conn.commit(&database.server).await?;
            output
        };
        if let Some(notification) = Notification::of(&changes) {
            let notify = notifier::notify_statement(None, notification, &database.schema_name);
            notify.persistent(false).execute(connection).await.store_err()?;
        }
        Ok(output)
    }

    /// The latest that the database's time can be, if its clock was read a short while ago.
    pub(super) fn latest_time(&self) -> Option<Time> {
        let mut clock = self.0.clock.lock();
        Some(clock.now()?.plus(clock.lag()))
    }

    pub(super) fn is_exclusive(&self) -> bool {
        false
    }

    pub(super) fn is_remote(&self) -> bool {
        true
    }

    pub(super) fn listen(&self) -> bool {
        self.0.notifier.listen()
    }

    pub(super) async fn publish_others_changes(&self) {
        self.0.bus.publish_unknown();
    }

    pub(super) fn folder(&self) -> Option<&Path> {
        None
    }
}

impl IntoStoreError for sqlx::Error {
    fn into_error(self) -> SchedulerError {
        let context = match self {
            Self::PoolClosed => {
                let message = "the scheduler's pool has been closed";
                return SchedulerError::new(SchedulerErrorKind::Closed, message);
            }
            Self::PoolTimedOut => "PostgreSQL cannot be reached, or all connections are in use",
            _ => "the PostgreSQL store failed",
        };
        SchedulerError::store(context, self)
    }
}

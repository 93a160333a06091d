//! Bringing the schema to the present format, while other processes go on using it.
//!
//! A migration is a series of short transactions under an advisory lock. Each reads the [`Catalog`]
//! and does the next thing, so any process can go on where another stopped. A small store needs
//! only one. In a large store, the indexes are built between the transactions with `CREATE INDEX
//! CONCURRENTLY`, which does not block writes.
//!
//! Such a build waits for every statement that began before it, so it would deadlock with a process
//! that waits for a lock of the builder's. The builder therefore holds no advisory lock, which it
//! could not keep behind a pooler anyway. The other processes poll, and keep out while the server
//! shows the build's lock on the table. The column `reserved_until` covers the moment between the
//! builder's commit and that lock.

use std::error::Error;
use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, PgConnection, raw_sql};
use tokio::time::sleep;

use super::catalog::Catalog;
use super::script::{CREATE_MIGRATIONS_TABLE, MIGRATIONS, TAKE_LOCKS, upgrading};
use super::server::Server;
use crate::error::BoxError;
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};
use crate::scheduler::store::StoreRetry;
use crate::scheduler::store::migrations::{Format, Index, Migration};

/// How long a process has to begin the build of an index before another may take its place.
const RESERVATION: Duration = Duration::from_secs(2);

/// How often a process looks whether another has built its index.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

// The server's error codes.
const CANCELLED: &str = "57014";
const DEADLOCK: &str = "40P01";
const EXISTS_ALREADY: &str = "42P07";
const LOCK_TIMEOUT: &str = "55P03";
const NO_PRIVILEGE: &str = "42501";

/// Reads the format of the store in the schema `name`. `schema` is that name, quoted.
pub(super) async fn read_format(server: &Server, name: &str, schema: &str) -> Result<Format> {
    let mut tx = server.pool.begin_with(AssertSqlSafe(server.begin.clone())).await.store_err()?;
    let catalog = Catalog::read(&mut tx, name, schema).await;
    let _ = tx.rollback().await;
    Ok(catalog?.format)
}

/// Fails unless the store can be used without a migration.
pub(super) async fn require_current(server: &Server, name: &str, schema: &str) -> Result<()> {
    let format = read_format(server, name, schema).await?;
    format.require_current(MIGRATIONS, format_args!("the schema {name:?} of that database"))
}

/// Runs the pending migrations. Uses connections from the pool, one at a time, because the pool's
/// hooks may choose the role that is to own the tables.
pub(super) async fn migrate(server: &Server, name: &str, schema: &str) -> Result<()> {
    let mut migrator = Migrator { server, name, schema, reservation: None };
    let mut retry = StoreRetry::new("lock its tables to migrate them");
    let mut has_waited = false;
    loop {
        let result = match migrator.step().await {
            Ok(Next::Done) => return Ok(()),
            Ok(Next::Build(index)) => migrator.build(&index).await,
            Ok(Next::Wait) => {
                if !std::mem::replace(&mut has_waited, true) {
                    tracing::info!(
                        schema = name,
                        "the migration waits for another session's index build or vacuum"
                    );
                }
                sleep(POLL_INTERVAL).await;
                continue;
            }
            Err(error) if has_code(&error, LOCK_TIMEOUT) => {
                sleep(retry.failed(&error)).await;
                continue;
            }
            Err(error) => Err(error),
        };
        match result {
            Ok(()) => retry.succeeded(),
            Err(error) if has_code(&error, DEADLOCK) => sleep(retry.failed(&error)).await,
            Err(error) => return Err(error),
        }
    }
}

/// What follows a transaction.
enum Next {
    Done,
    /// This process has reserved the build of the index.
    Build(Index),
    /// Another session is building an index, or is about to.
    Wait,
}

/// The statements of the next transaction, and the index that is to be built after it.
fn plan(catalog: &Catalog, pending: &[Migration], schema: &str) -> (String, Option<Index>) {
    let is_new = catalog.format.version == 0;
    let (mut changes, mut records, mut build) = (String::new(), String::new(), None);
    'migrations: for migration in pending {
        if is_new {
            changes += migration.script;
        } else if !catalog.format.has_begun(migration) {
            changes += &upgrading(migration);
        }
        for index in migration.indexes() {
            match catalog.indexes.get(&index.name) {
                Some(true) => continue,
                // A build that failed or was killed has left it behind.
                Some(false) => changes += &format!("DROP INDEX {};\n", index.name),
                None => {}
            }
            if catalog.is_large {
                build = Some(index);
                break 'migrations;
            }
            changes += &index.statement();
        }
        records += &migration.last_statement();
    }

    // Create only what is missing, so that a role needs no right to create the schema.
    let mut script = String::new();
    if !catalog.has_schema {
        script += &format!("CREATE SCHEMA {schema};\n");
    }
    script += &format!("SET LOCAL search_path = {schema}, pg_temp;\n");
    if !catalog.has_migrations_table {
        script += CREATE_MIGRATIONS_TABLE;
    }
    if !is_new && !changes.is_empty() {
        script += TAKE_LOCKS;
    }
    (script + &changes + &records, build)
}

struct Migrator<'a> {
    server: &'a Server,
    name: &'a str,
    /// `name`, quoted as a SQL identifier.
    schema: &'a str,
    /// What this process last wrote to `reserved_until`.
    reservation: Option<i64>,
}

impl Migrator<'_> {
    /// Runs one transaction.
    async fn step(&mut self) -> Result<Next> {
        // No timeouts, since the process that has the advisory lock may wait for a table's lock.
        let begin = format!(
            "{}; SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0",
            self.server.begin
        );
        let mut tx = self.server.pool.begin_with(AssertSqlSafe(begin)).await.store_err()?;
        // Processes that start together take turns. The catalog is then read with plain queries,
        // which see what the previous holder of the lock committed.
        let lock =
            "SELECT pg_advisory_xact_lock(hashtextextended('workhive migrations ' || $1, 0))";
        sqlx::query(lock).persistent(false).bind(self.name).execute(&mut *tx).await.store_err()?;
        match self.advance(&mut tx).await {
            Ok(next) => tx.commit().await.store_err().map(|()| next),
            Err(error) => {
                let _ = tx.rollback().await;
                Err(error)
            }
        }
    }

    async fn advance(&mut self, tx: &mut PgConnection) -> Result<Next> {
        let mut catalog = Catalog::read(tx, self.name, self.schema).await?;
        let pending = catalog.format.pending(MIGRATIONS)?;
        if pending.is_empty() {
            return self.follow_renaming(tx).await.map(|()| Next::Done);
        }
        if catalog.format.version > 0 {
            catalog.read_work_table(tx, self.schema).await?;
            let is_reserved = catalog.reserved_until.is_some_and(|it| Some(it) != self.reservation);
            if is_reserved || catalog.is_in_maintenance {
                return Ok(Next::Wait);
            }
            if let Some(owner) = &catalog.other_owner {
                return Err(self.failed(
                    "",
                    format!(
                        "the store has format {}, this version of workhive needs format {}, and \
                         this role does not own the tables; open the store once as the role \
                         {owner:?}, after which this role can use it with the privileges it has",
                        catalog.format.version,
                        MIGRATIONS.len()
                    ),
                ));
            }
            self.follow_renaming(tx).await?;
        }

        let (script, build) = plan(&catalog, pending, self.schema);
        raw_sql(AssertSqlSafe(script)).execute(&mut *tx).await.map_err(|error| {
            let advice = match code(&error).as_deref() {
                Some(NO_PRIVILEGE) => {
                    " (open the store once as a role that owns its tables and may create in the \
                     schema, or create the schema if that is missing)"
                }
                Some(LOCK_TIMEOUT) => " while another transaction, such as a backup, is using them",
                _ => "",
            };
            self.failed(advice, error)
        })?;
        let Some(index) = build else { return Ok(Next::Done) };
        let reserve = sqlx::query_scalar(
            "UPDATE workhive_formats SET reserved_until = workhive_now() + $1
             WHERE version = (SELECT max(version) FROM workhive_formats) RETURNING reserved_until",
        );
        let reserve = reserve.persistent(false).bind(RESERVATION.as_micros() as i64);
        self.reservation = reserve.fetch_one(tx).await.store_err()?;
        Ok(Next::Build(index))
    }

    /// Builds `index` without blocking writes. If this process goes away, the server either
    /// finishes the build or leaves an invalid index, which the next migration drops.
    async fn build(&self, index: &Index) -> Result<()> {
        tracing::info!(schema = self.name, index = index.name, "the migration builds an index");
        // The connection leaves the pool, which gets no changed setting back and can open another.
        let mut connection = self.server.pool.acquire().await.store_err()?.detach();
        // Behind a pooler, a setting would stay on a server connection that others use.
        if !self.server.capabilities.pooled {
            let no_timeouts = raw_sql("SET statement_timeout = 0; SET lock_timeout = 0");
            no_timeouts.execute(&mut connection).await.store_err()?;
        }
        let create = raw_sql(AssertSqlSafe(index.concurrent_statement(self.schema)));
        let built = create.execute(&mut connection).await;
        let _ = connection.close().await;
        let Err(error) = built else { return Ok(()) };
        let advice = match code(&error).as_deref() {
            // This process outlasted its reservation, and another has begun the index.
            Some(EXISTS_ALREADY) => return Ok(()),
            Some(CANCELLED | LOCK_TIMEOUT) if self.server.capabilities.pooled => {
                " (behind a pooler, the role's timeouts apply to the build of an index; open the \
                 store once on a direct connection)"
            }
            _ => "",
        };
        Err(self.failed(advice, error))
    }

    /// Repairs the search path of the store's SQL functions, which names the schema. After the
    /// schema is renamed they would find no tables, or those of another store that has taken the
    /// old name.
    async fn follow_renaming(&self, tx: &mut PgConnection) -> Result<()> {
        let Self { name, schema, .. } = *self;
        let repairs: Option<String> = sqlx::query_scalar(
            "SELECT string_agg(format('ALTER FUNCTION %s SET search_path FROM CURRENT;', p.oid::regprocedure), '')
             FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace, unnest(p.proconfig) setting
             WHERE n.nspname = $1 AND starts_with(p.proname, 'workhive_')
               AND starts_with(setting, 'search_path=') AND setting <> format('search_path=%I, pg_temp', $1)",
        )
        .persistent(false)
        .bind(name)
        .fetch_one(&mut *tx)
        .await
        .store_err()?;
        let Some(repairs) = repairs else { return Ok(()) };
        let script = format!("SET LOCAL search_path = {schema}, pg_temp; {repairs}");
        raw_sql(AssertSqlSafe(script)).execute(tx).await.map(drop).map_err(|error| {
            let context = format!(
                "the schema {name:?} was renamed, so the role that owns it must open it once"
            );
            SchedulerError::store(context, error)
        })
    }

    fn failed(&self, advice: &str, cause: impl Into<BoxError>) -> SchedulerError {
        let name = self.name;
        let context = format!("cannot create or migrate the tables in schema {name:?}{advice}");
        SchedulerError::store(context, cause)
    }
}

/// The SQLSTATE of an error that the server has sent.
fn code(error: &sqlx::Error) -> Option<String> {
    error.as_database_error()?.code().map(String::from)
}

fn has_code(error: &SchedulerError, wanted: &str) -> bool {
    error.source().and_then(|source| code(source.downcast_ref()?)).as_deref() == Some(wanted)
}

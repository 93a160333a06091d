//! Bringing the schema to the present format.

use sqlx::{AssertSqlSafe, PgConnection, Row, raw_sql};

use super::server::Server;
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};
use crate::scheduler::store::migrations::pending_migrations;

/// Migration `n` makes format `n`, counted from 1.
const MIGRATIONS: &[&str] = &[
    include_str!("0001.sql"),
    concat!(include_str!("0002.sql"), include_str!("0002_indexes.sql")),
];

/// Runs the pending migrations. Uses a connection from the pool, because the pool's hooks may
/// choose the role that is to own the tables.
pub(super) async fn migrate(server: &Server, name: &str, schema: &str) -> Result<()> {
    // No lock timeout, since another process's migration may take any length of time.
    let begin = format!("{}; SET LOCAL lock_timeout = 0", server.begin);
    let mut tx = server.pool.begin_with(AssertSqlSafe(begin)).await.store_err()?;
    // Processes that start together migrate one at a time. The catalog is then read with plain
    // queries, which see what the previous holder of the lock committed.
    sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended('workhive migrations ' || $1, 0))")
        .persistent(false)
        .bind(name)
        .execute(&mut *tx)
        .await
        .store_err()?;
    let (has_schema, has_tables): (bool, bool) = sqlx::query_as(
        "SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1),
                EXISTS (SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'workhive_migrations')",
    )
    .persistent(false)
    .bind(name)
    .fetch_one(&mut *tx)
    .await
    .store_err()?;

    let mut format = 0;
    if has_tables {
        let sql = format!("SELECT coalesce(max(version), 0) FROM {schema}.workhive_migrations");
        format = raw_sql(AssertSqlSafe(sql))
            .fetch_one(&mut *tx)
            .await
            .store_err()?
            .try_get(0)
            .store_err()?;
    }
    // Create only what is missing, so that a role which may only use the tables can open the store.
    let mut script = String::new();
    for (version, migration) in pending_migrations(MIGRATIONS, format)? {
        script += &format!("{migration}\nINSERT INTO workhive_migrations VALUES ({version});\n");
    }
    if !script.is_empty() {
        let create_schema =
            if has_schema { String::new() } else { format!("CREATE SCHEMA {schema};") };
        let create_table = if has_tables {
            ""
        } else {
            "CREATE TABLE workhive_migrations (version bigint PRIMARY KEY);"
        };
        let script = format!(
            "{create_schema} SET LOCAL search_path = {schema}, pg_temp; {create_table}\n{script}"
        );
        raw_sql(AssertSqlSafe(script)).execute(&mut *tx).await.map_err(|error| {
            SchedulerError::store(
                format_args!("cannot create or migrate the tables in schema {name:?}"),
                error,
            )
        })?;
    }
    follow_renaming(&mut tx, name, schema).await?;
    tx.commit().await.store_err()
}

/// Repairs the search path of the store's SQL functions, which names the schema. After the schema
/// is renamed they would find no tables, or those of another store that has taken the old name.
async fn follow_renaming(tx: &mut PgConnection, name: &str, schema: &str) -> Result<()> {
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
        let context =
            format!("the schema {name:?} was renamed, so the role that owns it must open it once");
        SchedulerError::store(context, error)
    })
}

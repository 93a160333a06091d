//! The `sqlx` pools that the peers are given. Neither pings a connection before lending it.

use std::time::Duration;

use anyhow::{Result, ensure};
use sqlx::postgres::PgPoolOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{PgPool, SqlitePool};

use crate::database::sqlite_path;

/// WAL with `synchronous=FULL`, and the other pragmas of apalis's `setup`.
///
/// One connection: SQLite has one writer, and callers that queue in the pool go on sooner than
/// connections that sleep on the file's lock.
pub async fn sqlite(url: &str, pool: SqlitePoolOptions) -> Result<SqlitePool> {
    let options = SqliteConnectOptions::new()
        .filename(sqlite_path(url)?)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(Duration::from_secs(30))
        .pragma("temp_store", "MEMORY")
        .pragma("cache_size", "64000")
        .pragma("journal_size_limit", "67108864");
    Ok(pool.max_connections(1).test_before_acquire(false).connect_with(options).await?)
}

/// Closes the pool, and fails if its user has lowered the durability.
pub async fn close_sqlite(pool: &SqlitePool) -> Result<()> {
    const FULL: i64 = 2;
    let level: i64 = sqlx::query_scalar("PRAGMA synchronous").fetch_one(pool).await?;
    pool.close().await;
    ensure!(level == FULL, "the queue ran with synchronous={level}, not FULL");
    Ok(())
}

/// Eight connections, opened beforehand. On two cores every peer schedules faster from 64 callers
/// with 8 than with 16 or 50; a larger server may want more.
pub async fn postgres(url: &str) -> Result<PgPool> {
    let pool = PgPoolOptions::new().min_connections(8).max_connections(8);
    Ok(pool.test_before_acquire(false).connect(url).await?)
}

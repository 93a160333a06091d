//! A connection of the benchmark's own, which sees only what a contender has committed.

use std::time::Instant;

use anyhow::Result;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Connection, Executor, PgConnection, SqliteConnection};

use super::{Engine, sqlite_path};

pub enum Observer {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Observer {
    pub async fn connect(engine: Engine, url: &str) -> Result<Self> {
        Ok(match engine {
            Engine::Sqlite => {
                let options = SqliteConnectOptions::new().filename(sqlite_path(url)?);
                Self::Sqlite(SqliteConnection::connect_with(&options).await?)
            }
            Engine::Postgres => Self::Postgres(PgConnection::connect(url).await?),
        })
    }

    /// Runs a counting query, and gives a moment by which all that it saw had been committed.
    ///
    /// That moment lies between taking the snapshot and counting in it, so a contender does not
    /// pay for a table that is slow to count.
    pub async fn count(&mut self, query: &'static str) -> Result<(Instant, u64)> {
        self.execute(match self {
            Self::Sqlite(_) => "BEGIN; SELECT count(*) FROM sqlite_schema",
            Self::Postgres(_) => "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1",
        })
        .await?;
        let seen = Instant::now();
        let count: i64 = match self {
            Self::Sqlite(connection) => sqlx::query_scalar(query).fetch_one(connection).await?,
            Self::Postgres(connection) => sqlx::query_scalar(query).fetch_one(connection).await?,
        };
        self.execute("COMMIT").await?;
        Ok((seen, count.try_into()?))
    }

    /// Gives the planner the statistics that a database in service would have by now.
    ///
    /// On SQLite this is the limited analysis that `PRAGMA optimize` makes. A full one also samples
    /// values, and would conclude from an untouched backlog that no item is ever claimed.
    pub async fn analyze(&mut self) -> Result<()> {
        self.execute(match self {
            Self::Sqlite(_) => "PRAGMA analysis_limit = 2000; ANALYZE",
            Self::Postgres(_) => "ANALYZE",
        })
        .await
    }

    pub async fn close(self) -> Result<()> {
        match self {
            Self::Sqlite(connection) => Ok(connection.close().await?),
            Self::Postgres(connection) => Ok(connection.close().await?),
        }
    }

    async fn execute(&mut self, statements: &'static str) -> Result<()> {
        match self {
            Self::Sqlite(connection) => _ = connection.execute(statements).await?,
            Self::Postgres(connection) => _ = connection.execute(statements).await?,
        }
        Ok(())
    }
}

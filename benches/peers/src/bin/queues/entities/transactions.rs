//! What a user would write instead: for each call, one `sqlx` transaction that updates the account's
//! row, which locks it, and inserts a row into an outbox. It runs with pools of several sizes, and the
//! best counts. SQLite has WAL and `synchronous=FULL`, as workhive has.

use anyhow::Result;
use async_trait::async_trait;
use sqlx::postgres::PgPoolOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{AssertSqlSafe, PgPool, SqlitePool, query, query_as, query_scalar, raw_sql};

use super::Bank;

pub enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

macro_rules! either {
    ($pool:expr, $inner:ident => $then:expr) => {
        match $pool {
            Pool::Sqlite($inner) => $then,
            Pool::Postgres($inner) => $then,
        }
    };
}

impl Pool {
    pub async fn open(url: &str, size: u32) -> Result<Self> {
        if url.starts_with("postgres") {
            return Ok(Self::Postgres(
                PgPoolOptions::new()
                    .max_connections(size)
                    .test_before_acquire(false)
                    .connect(url)
                    .await?,
            ));
        }
        let options = url
            .parse::<SqliteConnectOptions>()?
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full);
        Ok(Self::Sqlite(
            SqlitePoolOptions::new()
                .max_connections(size)
                .test_before_acquire(false)
                .connect_with(options)
                .await?,
        ))
    }

    pub async fn execute(&self, sql: AssertSqlSafe<String>) -> Result<()> {
        Ok(either!(self, pool => raw_sql(sql).execute(pool).await.map(drop))?)
    }

    pub async fn pair(&self, sql: &'static str) -> Result<(i64, i64)> {
        Ok(either!(self, pool => query_as(sql).fetch_one(pool).await)?)
    }
}

pub struct Transactions(Pool);

impl Transactions {
    /// Makes the tables, and gives one contender for each size of pool.
    pub async fn open(url: &str, accounts: u64) -> Result<Vec<Self>> {
        // SQLite has one writer at a time, so further connections would only wait for its lock.
        let (sizes, id): (&[u32], _) = if url.starts_with("postgres") {
            (&[2, 8, 32], "bigserial")
        } else {
            (&[1], "integer")
        };
        let mut contenders = Vec::new();
        for size in sizes {
            contenders.push(Self(Pool::open(url, *size).await?));
        }
        let tables = format!(
            "CREATE TABLE accounts (id {id} PRIMARY KEY, balance bigint NOT NULL);
             CREATE TABLE outbox (id {id} PRIMARY KEY, payload text NOT NULL);
             WITH RECURSIVE ids (id) AS (SELECT 0 UNION ALL SELECT id + 1 FROM ids WHERE id + 1 < {accounts})
             INSERT INTO accounts SELECT id, 0 FROM ids;
             ANALYZE accounts"
        );
        contenders[0].0.execute(AssertSqlSafe(tables)).await?;
        Ok(contenders)
    }

    pub fn size(&self) -> u32 {
        either!(&self.0, pool => pool.options().get_max_connections())
    }
}

#[async_trait]
impl Bank for Transactions {
    async fn deposit(&self, account: u64) -> Result<()> {
        either!(&self.0, pool => {
            let mut transaction = pool.begin().await?;
            let update = query_scalar("UPDATE accounts SET balance = balance + 1 WHERE id = $1 RETURNING balance");
            let balance: i64 = update.bind(account as i64).fetch_one(&mut *transaction).await?;
            let receipt = serde_json::json!({ "account": account, "balance": balance }).to_string();
            query("INSERT INTO outbox (payload) VALUES ($1)").bind(receipt).execute(&mut *transaction).await?;
            Ok(transaction.commit().await?)
        })
    }

    async fn totals(&self) -> Result<(i64, i64)> {
        self.0
            .pair(
                "SELECT CAST(sum(balance) AS bigint), (SELECT count(*) FROM outbox) FROM accounts",
            )
            .await
    }
}

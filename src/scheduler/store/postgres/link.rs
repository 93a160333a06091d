//! The connection of one step, which becomes a transaction only if the step needs one.

use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Postgres, Transaction};

use super::Database;
use crate::scheduler::error::Result;

#[derive(Default)]
pub(super) enum Link<'a> {
    #[default]
    None,
    Plain(PoolConnection<Postgres>),
    /// In the caller's transaction.
    Borrowed(&'a mut PgConnection),
    /// In a transaction of its own, or a savepoint of the caller's. Dropping it rolls that back.
    Atomic(Transaction<'a, Postgres>),
}

impl Link<'_> {
    pub(super) async fn connection(&mut self, database: &Database) -> Result<&mut PgConnection> {
        if let Self::None = self {
            // Between two transactions, a pooler may swap the connection under a prepared statement.
            if database.news.is_none() {
                self.atomic(database).await?;
            } else {
                *self = Self::Plain(database.pool.acquire().await?);
            }
        }
        Ok(match self {
            Self::Plain(connection) => connection,
            Self::Borrowed(connection) => connection,
            Self::Atomic(transaction) => transaction,
            Self::None => unreachable!("it has just been given a connection"),
        })
    }

    pub(super) async fn atomic(&mut self, database: &Database) -> Result<()> {
        let borrowed = match std::mem::take(self) {
            Self::Atomic(transaction) => {
                *self = Self::Atomic(transaction);
                return Ok(());
            }
            Self::Borrowed(connection) => Some(connection),
            // Given back first, since the pool may have no other.
            Self::Plain(connection) => {
                drop(connection);
                None
            }
            Self::None => None,
        };
        *self = Self::Atomic(match borrowed {
            Some(connection) => connection.begin().await?,
            None => database.pool.begin_with(AssertSqlSafe(database.begin.clone())).await?,
        });
        Ok(())
    }

    pub(super) async fn commit(self) -> Result<()> {
        if let Self::Atomic(transaction) = self {
            transaction.commit().await?;
        }
        Ok(())
    }
}

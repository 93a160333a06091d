//! The connection of one step, which becomes a transaction only if the step needs one.

use std::time::Duration;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Postgres, Transaction, raw_sql};
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::conn_cache::{CloseOnDrop, ConnCache};
use super::server::Server;
use crate::scheduler::model::error::{Result, ResultExt};

/// How long a connection that should be idle has to show that it is alive.
pub(super) const PING_LIMIT: Duration = Duration::from_secs(2);

pub(super) type Statement = Query<'static, Postgres, PgArguments>;

/// Dropping it rolls back what is not committed.
#[derive(Default)]
pub(super) enum Conn<'a> {
    #[default]
    None,
    Own(RollbackGuard),
    /// In the caller's transaction.
    Borrowed(&'a mut PgConnection),
    /// In a savepoint of the caller's transaction.
    Savepoint(Transaction<'a, Postgres>),
}

impl Conn<'_> {
    pub(super) async fn rows(
        &mut self,
        server: &Server,
        statement: Statement,
    ) -> Result<Vec<PgRow>> {
        self.connect(server).await?;
        if server.is_always_atomic() && matches!(self, Self::Own(_)) {
            self.atomic(server).await?;
        }
        match self {
            Self::Own(guard) => server.with_timeout(statement.fetch_all(guard.connection())).await,
            Self::Borrowed(connection) => statement.fetch_all(&mut **connection).await.store_err(),
            Self::Savepoint(savepoint) => statement.fetch_all(&mut **savepoint).await.store_err(),
            Self::None => unreachable!("it has just been given a connection"),
        }
    }

    async fn connect(&mut self, server: &Server) -> Result<()> {
        if let Self::None = self {
            let conn = match server.conn_cache.as_ref().and_then(ConnCache::take) {
                Some(cached) => cached,
                None => CloseOnDrop(Some(server.pool.acquire().await.store_err()?)),
            };
            *self = Self::Own(RollbackGuard { conn, atomic: false });
        }
        Ok(())
    }

    pub(super) async fn atomic(&mut self, server: &Server) -> Result<()> {
        self.connect(server).await?;
        *self = match std::mem::take(self) {
            Self::Borrowed(connection) => {
                // If its savepoint is refused, `sqlx` ends the whole transaction, and what the
                // caller does next is committed at once. So a transaction that has failed is found
                // out first.
                raw_sql("SELECT").execute(&mut *connection).await.store_err()?;
                Self::Savepoint(connection.begin().await.store_err()?)
            }
            other => other,
        };
        if let Self::Own(guard) = self
            && !std::mem::replace(&mut guard.atomic, true)
        {
            let begin = raw_sql(AssertSqlSafe(server.begin.clone()));
            server.with_timeout(begin.execute(guard.connection())).await?;
        }
        Ok(())
    }

    pub(super) async fn commit(&mut self, server: &Server) -> Result<()> {
        if let Self::Own(guard @ RollbackGuard { atomic: true, .. }) = self {
            server.with_timeout(raw_sql("COMMIT").execute(guard.connection())).await?;
        }
        match std::mem::take(self) {
            Self::Own(mut guard) => match &server.conn_cache {
                Some(conn_cache) => conn_cache.keep(CloseOnDrop(guard.conn.0.take()), &server.pool),
                None => guard.conn.return_to_pool(),
            },
            Self::Savepoint(savepoint) => savepoint.commit().await.store_err()?,
            Self::Borrowed(_) | Self::None => {}
        }
        Ok(())
    }

    /// For a connection that has failed. It may be silent, or lead to a server that is now a
    /// standby.
    pub(super) fn discard(self) {
        if let Self::Own(mut guard) = self {
            drop(CloseOnDrop(guard.conn.0.take()));
        }
    }
}

/// A connection from the pool, for the length of a step.
///
/// The pool would wait without limit for one that comes back in the middle of a statement, and
/// count it meanwhile. So it gets back only those that are known to be idle.
pub(super) struct RollbackGuard {
    conn: CloseOnDrop,
    atomic: bool,
}

impl RollbackGuard {
    fn connection(&mut self) -> &mut PgConnection {
        self.conn.0.as_mut().expect("it is taken only at the end")
    }
}

impl Drop for RollbackGuard {
    fn drop(&mut self) {
        let (Some(connection), atomic) = (self.conn.0.take(), self.atomic) else { return };
        let mut conn = CloseOnDrop(Some(connection));
        let Ok(runtime) = Handle::try_current() else { return };
        runtime.spawn(async move {
            let Some(connection) = conn.0.as_deref_mut() else { return };
            let reset = raw_sql(if atomic { "ROLLBACK" } else { "" }).execute(connection);
            if let Ok(Ok(_)) = timeout(PING_LIMIT, reset).await {
                conn.return_to_pool();
            }
        });
    }
}

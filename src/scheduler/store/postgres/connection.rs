//! The connection of one operation. It is acquired on first use, and begins a transaction only if
//! the operation needs that.

use std::time::Duration;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Postgres, Transaction, raw_sql};
use tokio::runtime::Handle;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::conn_cache::{CloseOnDrop, ConnCache};
use super::server::Server;
use crate::scheduler::model::error::{Result, ResultExt};

/// How long a connection that should be idle has to show that it is alive.
pub(super) const PING_LIMIT: Duration = Duration::from_secs(2);

/// How long a connection whose operation was dropped has to end its statement. A wait for a lock
/// ends sooner than this.
const RESET_LIMIT: Duration = Duration::from_secs(3);

/// An operation's places in the shares of the pool: among the readers or writers, and among those
/// that wait for a lock.
pub(super) type Permits = [Option<OwnedSemaphorePermit>; 2];

pub(super) type Statement = Query<'static, Postgres, PgArguments>;

/// Dropping a `Conn` rolls back the transaction or savepoint that it began and did not commit.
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
            *self = Self::Own(RollbackGuard { conn, atomic: false, permits: Permits::default() });
        }
        Ok(())
    }

    pub(super) async fn atomic(&mut self, server: &Server) -> Result<()> {
        self.connect(server).await?;
        *self = match std::mem::take(self) {
            Self::Borrowed(connection) => {
                // Check first that the caller's transaction has not failed. If the savepoint were
                // refused, `sqlx` would end the whole transaction, and the caller's later
                // statements would each be committed at once.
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
        self.end(server, "COMMIT").await
    }

    /// Rolls back on one of the scheduler's own connections, or else closes it.
    pub(super) async fn roll_back(&mut self, server: &Server) {
        if self.end(server, "ROLLBACK").await.is_err() {
            self.discard();
        }
    }

    async fn end(&mut self, server: &Server, command: &'static str) -> Result<()> {
        if let Self::Own(guard @ RollbackGuard { atomic: true, .. }) = self {
            server.with_timeout(raw_sql(command).execute(guard.connection())).await?;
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

    /// Closes a connection that has failed, so that it is not reused. It may have stopped
    /// responding, or lead to a server that is now a standby.
    pub(super) fn discard(&mut self) {
        if let Self::Own(mut guard) = std::mem::take(self) {
            drop(CloseOnDrop(guard.conn.0.take()));
        }
    }

    /// Keeps `permits` for as long as the connection is in use. Otherwise operations that are
    /// dropped in the middle of a statement could take the whole pool.
    pub(super) fn hold_until_idle(&mut self, permits: Permits) {
        if let Self::Own(guard) = self {
            guard.permits = permits;
        }
    }
}

/// Holds a pooled connection during an operation. If dropped before the commit, it rolls back in
/// the background.
///
/// The pool would wait without limit for a connection that is returned in the middle of a
/// statement, and count it against its size meanwhile. So only a connection that is known to be
/// idle is returned. Any other is closed, which makes the server stop its statement.
pub(super) struct RollbackGuard {
    conn: CloseOnDrop,
    atomic: bool,
    permits: Permits,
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
        let permits = std::mem::take(&mut self.permits);
        runtime.spawn(async move {
            let Some(connection) = conn.0.as_deref_mut() else { return };
            if let Ok(Ok(())) = timeout(RESET_LIMIT, reset(connection, atomic)).await {
                conn.return_to_pool();
            }
            drop((conn, permits));
        });
    }
}

/// Waits for the end of the statement that is under way, if any, and rolls back.
async fn reset(connection: &mut PgConnection, atomic: bool) -> sqlx::Result<()> {
    let command = if atomic { "ROLLBACK" } else { "" };
    match raw_sql(command).execute(&mut *connection).await {
        // That statement has reached its `lock_timeout`, and `command` was not sent.
        Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some("55P03") => {
            raw_sql(command).execute(connection).await.map(drop)
        }
        result => result.map(drop),
    }
}

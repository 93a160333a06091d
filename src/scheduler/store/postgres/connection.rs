//! The connection of one step, which becomes a transaction only if the step needs one.

use std::time::Duration;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Postgres, Transaction, raw_sql};
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::conn_cache::{Lent, Spares};
use super::server::Server;
use crate::scheduler::model::error::{Lift, Result};

/// How long a connection that should be idle has to show that it is alive.
pub(super) const PING_LIMIT: Duration = Duration::from_secs(2);

pub(super) type Statement = Query<'static, Postgres, PgArguments>;

/// Dropping it rolls back what is not committed.
#[derive(Default)]
pub(super) enum Link<'a> {
    #[default]
    None,
    Own(Loan),
    /// In the caller's transaction.
    Borrowed(&'a mut PgConnection),
    /// In a savepoint of the caller's transaction.
    Savepoint(Transaction<'a, Postgres>),
}

impl Link<'_> {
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
            Self::Own(loan) => server.answer(statement.fetch_all(loan.connection())).await,
            Self::Borrowed(connection) => statement.fetch_all(&mut **connection).await.lift(),
            Self::Savepoint(savepoint) => statement.fetch_all(&mut **savepoint).await.lift(),
            Self::None => unreachable!("it has just been given a connection"),
        }
    }

    async fn connect(&mut self, server: &Server) -> Result<()> {
        if let Self::None = self {
            let lent = match server.spares.as_ref().and_then(Spares::take) {
                Some(spare) => spare,
                None => Lent(Some(server.pool.acquire().await.lift()?)),
            };
            *self = Self::Own(Loan { lent, atomic: false });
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
                raw_sql("SELECT").execute(&mut *connection).await.lift()?;
                Self::Savepoint(connection.begin().await.lift()?)
            }
            other => other,
        };
        if let Self::Own(loan) = self
            && !std::mem::replace(&mut loan.atomic, true)
        {
            let begin = raw_sql(AssertSqlSafe(server.begin.clone()));
            server.answer(begin.execute(loan.connection())).await?;
        }
        Ok(())
    }

    pub(super) async fn commit(&mut self, server: &Server) -> Result<()> {
        if let Self::Own(loan @ Loan { atomic: true, .. }) = self {
            server.answer(raw_sql("COMMIT").execute(loan.connection())).await?;
        }
        match std::mem::take(self) {
            Self::Own(mut loan) => match &server.spares {
                Some(spares) => spares.keep(Lent(loan.lent.0.take()), &server.pool),
                None => loan.lent.give_back(),
            },
            Self::Savepoint(savepoint) => savepoint.commit().await.lift()?,
            Self::Borrowed(_) | Self::None => {}
        }
        Ok(())
    }

    /// For a connection that has failed. It may be silent, or lead to a server that is now a
    /// standby.
    pub(super) fn discard(self) {
        if let Self::Own(mut loan) = self {
            drop(Lent(loan.lent.0.take()));
        }
    }
}

/// A connection from the pool, for the length of a step.
///
/// The pool would wait without limit for one that comes back in the middle of a statement, and
/// count it meanwhile. So it gets back only those that are known to be idle.
pub(super) struct Loan {
    lent: Lent,
    atomic: bool,
}

impl Loan {
    fn connection(&mut self) -> &mut PgConnection {
        self.lent.0.as_mut().expect("it is taken only at the end")
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        let (Some(connection), atomic) = (self.lent.0.take(), self.atomic) else { return };
        let mut lent = Lent(Some(connection));
        let Ok(runtime) = Handle::try_current() else { return };
        runtime.spawn(async move {
            let Some(connection) = lent.0.as_deref_mut() else { return };
            let tidy = raw_sql(if atomic { "ROLLBACK" } else { "" }).execute(connection);
            if let Ok(Ok(_)) = timeout(PING_LIMIT, tidy).await {
                lent.give_back();
            }
        });
    }
}

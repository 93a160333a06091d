//! The way to the server: its pool, and how long a step waits for it.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgPool;
use tokio::time::timeout;

use crate::scheduler::error::{Result, SchedulerError};

pub(super) struct Server {
    pub(super) pool: PgPool,
    /// A pooler in transaction mode stands before it, so nothing outlasts a transaction: no `LISTEN`,
    /// and no prepared statement.
    pub(super) pooled: bool,
    /// What begins a transaction.
    pub(super) begin: Arc<str>,
    answer_limit: Duration,
}

impl Server {
    pub(super) fn new(pool: PgPool, pooled: bool, lease: Duration) -> Self {
        // A process that freezes in a transaction must not keep its locks for longer than its lease.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {}",
            lease.as_millis()
        );
        let answer_limit = 2 * lease.max(Duration::from_secs(5));
        Self { pool, pooled, begin: begin.into(), answer_limit }
    }

    /// Whether even a step of one statement needs a transaction. Between two transactions, a pooler may
    /// swap the connection under a prepared statement.
    pub(super) fn is_always_atomic(&self) -> bool {
        self.pooled
    }

    /// After a fail-over, a connection may stay open and never say another word.
    pub(super) async fn answer<T>(&self, to: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        Ok(within(self.answer_limit, to).await??)
    }
}

pub(super) async fn within<F: Future>(limit: Duration, future: F) -> Result<F::Output> {
    timeout(limit, future).await.map_err(|elapsed| {
        SchedulerError::store(format_args!("PostgreSQL did not answer within {limit:?}"), elapsed)
    })
}

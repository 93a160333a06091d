//! The way to the server: its pool, and how long a step waits for it.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgPool;
use tokio::time::timeout;

use super::probe::Nature;
use crate::scheduler::error::{Result, SchedulerError};

pub(super) struct Server {
    pub(super) pool: PgPool,
    pub(super) nature: Nature,
    /// What begins a transaction.
    pub(super) begin: Arc<str>,
    answer_limit: Duration,
}

impl Server {
    pub(super) fn new(pool: PgPool, nature: Nature, lease: Duration) -> Self {
        // A process that freezes in a transaction must not keep its locks for longer than its lease.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {}",
            lease.as_millis()
        );
        let answer_limit = 2 * lease.max(Duration::from_secs(5));
        Self { pool, nature, begin: begin.into(), answer_limit }
    }

    /// Whether even a step of one statement needs a transaction: to keep its connection at the pooler,
    /// or to choose its isolation.
    pub(super) fn is_always_atomic(&self) -> bool {
        self.nature.pooled || !self.nature.reads_committed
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

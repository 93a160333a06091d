//! The way to the server: who may use its pool, and how long either side waits for the other.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgPool;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::conn_cache::ConnCache;
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};
use crate::scheduler::store::StoreOp;

pub(super) const CONNECT_LIMIT: Duration = Duration::from_secs(10);

/// What `probe` has found out about the server.
#[derive(Clone, Copy)]
pub(super) struct Capabilities {
    /// A pooler in transaction mode stands before the server, so nothing outlasts a transaction: no
    /// `LISTEN`, and no prepared statement.
    pub(super) pooled: bool,
    /// A statement outside any transaction runs as `READ COMMITTED`.
    pub(super) reads_committed: bool,
    /// `tcp_user_timeout` has an effect. Where it has none, the server logs each attempt to set it.
    pub(super) limits_sends: bool,
}

pub(super) struct Server {
    pub(super) pool: PgPool,
    /// The application's own pool gets each connection back at once.
    pub(super) conn_cache: Option<ConnCache>,
    pub(super) capabilities: Capabilities,
    /// What begins a transaction.
    pub(super) begin: Arc<str>,
    /// The value for `tcp_user_timeout` while this process holds anything that others need.
    pub(super) send_limit: String,
    /// The value for `lock_timeout`.
    pub(super) lock_limit: String,
    response_timeout: Duration,
    /// The shares of the pool that callers can take. The rest is for urgent steps.
    readers: Semaphore,
    writers: Semaphore,
}

impl Server {
    pub(super) fn new(
        pool: PgPool,
        conn_cache: Option<ConnCache>,
        capabilities: Capabilities,
        lease: Duration,
    ) -> Self {
        // A frozen process holds up all who need its locks, so the server ends its session, whether
        // it has stopped writing or reading.
        let stall_limit = lease.clamp(Duration::from_secs(1), Duration::from_secs(5)).as_millis();
        let send_limit = if capabilities.limits_sends { stall_limit } else { 0 }.to_string();
        // The server gives up on a lock before this process gives up on the server, which would go
        // on waiting on a connection that nobody counts.
        let max_wait = lease.max(Duration::from_secs(5));
        let (lock_limit, response_timeout) = (max_wait.as_millis().to_string(), 2 * max_wait);
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; \
             SET LOCAL idle_in_transaction_session_timeout = {stall_limit}; \
             SET LOCAL tcp_user_timeout = {send_limit}; SET LOCAL lock_timeout = {lock_limit}"
        );
        let size = pool.options().get_max_connections() as usize;
        let [readers, writers] = [size / 5, size / 2].map(|share| Semaphore::new(share.max(1)));
        let begin = begin.into();
        Self {
            pool,
            conn_cache,
            capabilities,
            begin,
            send_limit,
            lock_limit,
            response_timeout,
            readers,
            writers,
        }
    }

    /// Waits until a step of this sort may take a connection.
    pub(super) async fn admit<S: StoreOp>(&self) -> Result<Option<SemaphorePermit<'_>>> {
        if S::URGENT {
            return Ok(None);
        }
        let share = if S::WRITES { &self.writers } else { &self.readers };
        let permit = timeout(self.pool.options().get_acquire_timeout(), share.acquire()).await;
        permit.map(Result::ok).map_err(|_| sqlx::Error::PoolTimedOut).store_err()
    }

    /// Whether even a step of one statement needs a transaction: to keep its connection at the
    /// pooler, or to choose its isolation.
    pub(super) fn is_always_atomic(&self) -> bool {
        self.capabilities.pooled || !self.capabilities.reads_committed
    }

    /// After a fail-over, a connection may stay open and never say another word.
    pub(super) async fn with_timeout<T>(
        &self,
        request: impl Future<Output = sqlx::Result<T>>,
    ) -> Result<T> {
        within(self.response_timeout, request).await?.store_err()
    }
}

pub(super) async fn within<F: Future>(limit: Duration, future: F) -> Result<F::Output> {
    timeout(limit, future).await.map_err(|elapsed| {
        SchedulerError::store(format_args!("PostgreSQL did not answer within {limit:?}"), elapsed)
    })
}

//! Access to the server: which operations may use the pool, and the timeouts on both sides.

use std::sync::Arc;
use std::time::Duration;

use sqlx::{AssertSqlSafe, PgPool, raw_sql};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::conn_cache::ConnCache;
use super::lock_queue::{LOCK_TIMEOUT, LockQueues};
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};
use crate::scheduler::store::StoreOp;

pub(super) const CONNECT_LIMIT: Duration = Duration::from_secs(10);

/// What `probe` has found out about the server.
#[derive(Clone, Copy)]
pub(super) struct Capabilities {
    /// Connections go through a pooler in transaction mode, such as PgBouncer. No session state
    /// then outlasts a transaction: no `LISTEN`, and no prepared statement.
    pub(super) pooled: bool,
    /// A statement outside any transaction runs as `READ COMMITTED`.
    pub(super) reads_committed: bool,
    /// `tcp_user_timeout` has an effect. Where it has none, the server logs each attempt to set it.
    pub(super) limits_sends: bool,
    /// The server can notice during a statement that its client has gone.
    pub(super) checks_clients: bool,
}

impl Capabilities {
    /// The SQL that has the server stop a statement which this process has given up on. `set` is
    /// `SET` or `SET LOCAL`.
    fn statement_limits(self, set: &str) -> String {
        let mut sql = format!("{set} lock_timeout = {}", LOCK_TIMEOUT.as_millis());
        if self.checks_clients {
            sql += &format!("; {set} client_connection_check_interval = '250ms'");
        }
        sql
    }
}

pub(super) struct Server {
    pub(super) pool: PgPool,
    /// `None` if the pool is the application's, which gets each connection back at once.
    pub(super) conn_cache: Option<ConnCache>,
    pub(super) capabilities: Capabilities,
    /// The SQL that begins a transaction and sets its timeouts.
    pub(super) begin: Arc<str>,
    /// The value for `tcp_user_timeout` while this process holds anything that others need.
    pub(super) send_limit: String,
    /// Whether a statement outside any transaction has the server's limits too.
    pub(super) has_session_limits: bool,
    pub(super) lock_queues: LockQueues,
    response_timeout: Duration,
    /// The shares of the pool that ordinary operations can take. The rest is reserved for those
    /// that are [`StoreOp::URGENT`].
    readers: Arc<Semaphore>,
    writers: Arc<Semaphore>,
}

impl Server {
    pub(super) fn new(
        pool: PgPool,
        conn_cache: Option<ConnCache>,
        capabilities: Capabilities,
        lease: Duration,
    ) -> Self {
        // A frozen process blocks every process that needs its locks. So the server ends a session
        // that stalls for this long, whether the client has stopped sending or stopped reading.
        let stall_limit = lease.clamp(Duration::from_secs(1), Duration::from_secs(5)).as_millis();
        let send_limit = if capabilities.limits_sends { stall_limit } else { 0 }.to_string();
        let lock_limit = lease.max(Duration::from_secs(5));
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; \
             SET LOCAL idle_in_transaction_session_timeout = {stall_limit}; \
             SET LOCAL tcp_user_timeout = {send_limit}; {}",
            capabilities.statement_limits("SET LOCAL")
        );
        let size = pool.options().get_max_connections() as usize;
        let [readers, writers] =
            [size / 5, size / 2].map(|share| Arc::new(Semaphore::new(share.max(1))));
        let begin = begin.into();
        Self {
            pool,
            conn_cache,
            capabilities,
            begin,
            send_limit,
            has_session_limits: false,
            lock_queues: LockQueues::new(size / 2, capabilities.pooled, lock_limit),
            response_timeout: 2 * lock_limit,
            readers,
            writers,
        }
    }

    /// Replaces the scheduler's own pool with one whose sessions have the limits of a transaction's
    /// statements. Behind a pooler, a session's settings would reach other clients.
    pub(super) fn with_session_limits(mut self) -> Self {
        if self.conn_cache.is_some() && !self.capabilities.pooled {
            let limits: Arc<str> = self.capabilities.statement_limits("SET").into();
            let options = self.pool.options().clone().after_connect(move |connection, _| {
                let set = raw_sql(AssertSqlSafe(limits.clone()));
                Box::pin(async move { set.execute(connection).await.map(drop) })
            });
            self.pool = options.connect_lazy_with((*self.pool.connect_options()).clone());
            self.has_session_limits = true;
        }
        self
    }

    /// Waits until an operation of type `S` may take a connection.
    pub(super) async fn admit<S: StoreOp>(&self) -> Result<Option<OwnedSemaphorePermit>> {
        if S::URGENT {
            return Ok(None);
        }
        let share = if S::WRITES { &self.writers } else { &self.readers };
        let permit =
            timeout(self.pool.options().get_acquire_timeout(), share.clone().acquire_owned()).await;
        permit.map(Result::ok).map_err(|_| sqlx::Error::PoolTimedOut).store_err()
    }

    /// Whether even an operation of one statement needs a transaction: to keep its server
    /// connection at the pooler, or to set its isolation level.
    pub(super) fn is_always_atomic(&self) -> bool {
        self.capabilities.pooled || !self.capabilities.reads_committed
    }

    /// Limits the wait for a response. After a fail-over, a connection may stay open and never
    /// respond.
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

//! A last-in, first-out cache in front of the pool, so that an operation reuses the connection that
//! was used last.
//!
//! The pool tests each returned connection, opens another if asked during the test, and then hands
//! them all out in rotation. A backlog would keep twice as many server processes busy as it needs,
//! each with its own caches to fill.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::pool::PoolConnection;
use sqlx::{PgPool, Postgres};
use tokio::time::{Instant, sleep_until};

const KEPT_FOR: Duration = Duration::from_millis(50);

/// Idle connections, each with the time at which it returns to the pool. The newest is last.
#[derive(Default)]
pub(super) struct ConnCache(Arc<Mutex<Vec<(CloseOnDrop, Instant)>>>);

impl ConnCache {
    pub(super) fn take(&self) -> Option<CloseOnDrop> {
        self.0.lock().pop().map(|(conn, _)| conn)
    }

    /// Caches `conn` for [`KEPT_FOR`]. If the pool is exhausted, a task may be waiting there, so
    /// `conn` returns to the pool at once.
    pub(super) fn keep(&self, mut conn: CloseOnDrop, pool: &PgPool) {
        if pool.num_idle() == 0 && pool.size() == pool.options().get_max_connections() {
            return conn.return_to_pool();
        }
        let (conn_cache, until) = (self.0.clone(), Instant::now() + KEPT_FOR);
        conn_cache.lock().push((conn, until));
        tokio::spawn(async move {
            sleep_until(until).await;
            let mut conn_cache = conn_cache.lock();
            let due = conn_cache.extract_if(.., |(_, expires_at)| *expires_at <= until);
            due.for_each(|(mut conn, _)| conn.return_to_pool());
        });
    }
}

/// Closes the connection on drop, unless it has been returned to the pool.
pub(super) struct CloseOnDrop(pub(super) Option<PoolConnection<Postgres>>);

impl CloseOnDrop {
    pub(super) fn return_to_pool(&mut self) {
        self.0 = None;
    }
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        drop(self.0.take().map(PoolConnection::detach));
    }
}

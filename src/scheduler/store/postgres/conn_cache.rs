//! Connections that have just been used, kept at hand for the next step.
//!
//! The pool tests each connection that comes back, opens another if one is asked for meanwhile, and
//! then deals them all in turn. A backlog would keep twice as many server processes going as it
//! needs, each with its own caches to fill.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::pool::PoolConnection;
use sqlx::{PgPool, Postgres};
use tokio::time::{Instant, sleep_until};

const KEPT_FOR: Duration = Duration::from_millis(50);

/// Each is with the time at which it goes back to the pool. The latest is last.
#[derive(Default)]
pub(super) struct ConnCache(Arc<Mutex<Vec<(CloseOnDrop, Instant)>>>);

impl ConnCache {
    pub(super) fn take(&self) -> Option<CloseOnDrop> {
        self.0.lock().pop().map(|(conn, _)| conn)
    }

    /// Gives `lent` back at once if someone may be waiting at the pool.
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

/// Closes the connection, unless it has been given back.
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

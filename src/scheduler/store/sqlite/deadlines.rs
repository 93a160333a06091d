//! The methods of `DeadlineTx` in SQLite's SQL, and the time to check a deadline against.

use std::sync::Arc;

use async_trait::async_trait;

use super::clock::Clock;
use super::rows::read_record;
use super::session::SqliteTx;
use crate::Hive;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Record, Time};
use crate::scheduler::store::columns::{RECORD_COLUMNS, count};
use crate::scheduler::store::deadlines::DeadlineTx;

/// The time of this runtime's SQLite stores.
pub(in crate::scheduler::store) fn present_time() -> Time {
    let clock: Arc<Clock> = Hive::current().extension();
    clock.now()
}

#[async_trait]
impl DeadlineTx for SqliteTx<'_> {
    async fn next_deadline(&mut self) -> Result<(Option<Time>, Time)> {
        let sql = "SELECT expires_at FROM workhive_work INDEXED BY workhive_expiring
                   WHERE expires_at IS NOT NULL AND state < 3 ORDER BY expires_at LIMIT 1";
        Ok((self.first(sql, [], |row| row.get(0).map(Time))?, self.now))
    }

    async fn lock_overdue(&mut self, now: Time, limit: usize) -> Result<Vec<Record>> {
        let sql = format!(
            "SELECT {RECORD_COLUMNS} FROM workhive_work INDEXED BY workhive_expiring
             WHERE expires_at <= ?1 AND state < 3 ORDER BY expires_at, id LIMIT ?2"
        );
        self.all(&sql, [now.0, count(limit)], read_record)
    }
}

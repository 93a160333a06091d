//! The methods of `DeadlineTx` in PostgreSQL's SQL. `@` stands for the schema.

use async_trait::async_trait;
use sqlx::Row;

use super::rows::read_record;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Record, Time};
use crate::scheduler::store::columns::{RECORD_COLUMNS, count};
use crate::scheduler::store::deadlines::DeadlineTx;
use crate::scheduler::store::tx::Tx;

#[async_trait]
impl DeadlineTx for PgTx<'_> {
    async fn next_deadline(&mut self) -> Result<(Option<Time>, Time)> {
        let select = self.sql(
            "SELECT (SELECT expires_at FROM @.workhive_work
                     WHERE expires_at IS NOT NULL AND state < 3 ORDER BY expires_at LIMIT 1),
                    @.workhive_now()",
        );
        let rows = self.read(select, |row| {
            Ok((row.try_get::<Option<i64>, _>(0)?.map(Time), Time(row.try_get(1)?)))
        });
        Ok(rows.await?.pop().unwrap_or_default())
    }

    async fn lock_overdue(&mut self, now: Time, limit: usize) -> Result<Vec<Record>> {
        self.atomic().await?;
        let select = self.sql(&format!(
            "SELECT {RECORD_COLUMNS} FROM @.workhive_work
             WHERE expires_at <= $1 AND state < 3 ORDER BY expires_at, id LIMIT $2
             FOR NO KEY UPDATE SKIP LOCKED"
        ));
        self.read(select.bind(now.0).bind(count(limit)), read_record).await
    }
}

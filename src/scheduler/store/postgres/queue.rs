//! The methods of `QueueTx` in PostgreSQL's SQL. `@` stands for the schema.

use async_trait::async_trait;
use sqlx::Row;

use super::batches::column;
use super::rows::read_head;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Pause, Time};
use crate::scheduler::store::columns::PartitionHead;
use crate::scheduler::store::queue_tx::{KindAndNeeds, QueueTx};

#[async_trait]
impl QueueTx for PgTx<'_> {
    async fn partitions(
        &mut self,
        kinds: &[&str],
        only: Option<&[KindAndNeeds]>,
        now: Time,
    ) -> Result<Vec<PartitionHead>> {
        let listed = only.into_iter().flatten().map(|it| (&*it.kind, Some(&*it.needs)));
        let (kinds, needs): (Vec<_>, Vec<_>) =
            kinds.iter().map(|kind| (*kind, None)).chain(listed).unzip();
        loop {
            let cursors = self.database.cursors.lock().all();
            let partitions = self
                .cached(
                    "SELECT heads.* FROM set_config('lock_timeout', '1s', true),
                                         @.workhive_lanes_2($1, $2, $3, $4, $5, $6) heads",
                )
                .bind(&kinds)
                .bind(&needs)
                .bind(only.is_some())
                .bind(column(&cursors, |(partition, ..)| {
                    format!("{} {} {}", partition.rank, partition.kind, partition.needs)
                }))
                .bind(column(&cursors, |(_, time, _)| time.0))
                .bind(column(&cursors, |(.., id)| id.0));
            let mut heads = self.read(partitions, read_head).await?;
            if heads.iter().any(|head| head.run_at > now) {
                self.mark_due(&mut heads, now).await?;
            }
            // A partition with nothing due after its scan cursor may have due work before it.
            // Remove such cursors and look again.
            let mut cursors = self.database.cursors.lock();
            if heads
                .iter()
                .filter(|head| head.run_at > now && cursors.remove(&head.partition))
                .count()
                == 0
            {
                return Ok(heads);
            }
        }
    }

    async fn pauses(&mut self) -> Result<Vec<Pause>> {
        let select = self.cached("SELECT kind FROM @.workhive_pauses");
        self.read(select, |row| row.try_get(0).map(Pause::from_stored)).await
    }

    async fn set_paused(&mut self, pause: &Pause, is_paused: bool, now: Time) -> Result<bool> {
        let kind = pause.stored_name();
        let change = if is_paused {
            self.sql(
                "INSERT INTO @.workhive_pauses (kind, since) VALUES ($1, $2)
                 ON CONFLICT DO NOTHING RETURNING true",
            )
            .bind(kind)
            .bind(now.0)
        } else {
            self.sql("DELETE FROM @.workhive_pauses WHERE kind = $1 RETURNING true").bind(kind)
        };
        Ok(self.value(change).await?.unwrap_or(false))
    }
}

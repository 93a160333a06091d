//! The methods of `QueueTx` in SQLite's SQL.

use async_trait::async_trait;
use rusqlite::{Params, params};

use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Needs, Pause, Time, WorkId};
use crate::scheduler::store::columns::{Partition, PartitionHead};
use crate::scheduler::store::queue_tx::{KindAndNeeds, QueueTx};

macro_rules! first_where {
    ($condition:literal) => {
        concat!(
            "SELECT kind, needs, rank, run_at, id FROM workhive_work INDEXED BY workhive_queued
             WHERE state < 2 AND kind = ?1 AND ",
            $condition,
            " ORDER BY needs, rank, run_at, id LIMIT 1"
        )
    };
}

impl SqliteTx<'_> {
    fn head(&self, sql: &str, params: impl Params) -> Result<Option<PartitionHead>> {
        self.first(sql, params, |row| {
            let partition = Partition { kind: row.get(0)?, needs: row.get(1)?, rank: row.get(2)? };
            Ok(PartitionHead { partition, run_at: Time(row.get(3)?), id: WorkId(row.get(4)?) })
        })
    }

    /// Adds the heads of the partitions that have this kind and needs, and a rank above `rank`.
    fn add_ranks(
        &self,
        heads: &mut Vec<PartitionHead>,
        (kind, needs): (&str, &str),
        mut rank: i16,
    ) -> Result<()> {
        let sql = first_where!("needs = ?2 AND rank > ?3");
        while let Some(head) = self.head(sql, params![kind, needs, rank])? {
            rank = head.partition.rank;
            heads.push(head);
        }
        Ok(())
    }

    /// Seeks needs and rank separately. Given `(needs, rank) > (?, ?)`, SQLite would scan the whole
    /// partition.
    fn add_kind(&self, heads: &mut Vec<PartitionHead>, kind: &str, skips: bool) -> Result<()> {
        let mut after = String::new();
        while let Some(head) = self.head(first_where!("needs > ?2"), [kind, &after])? {
            let Partition { needs, rank, .. } = head.partition.clone();
            if let Some((before, _)) = needs.split_once(Needs::CONDITION).filter(|_| skips) {
                // `;` is the character after `:`, so this follows all needs with the same beginning.
                after = format!("{before}{}", Needs::CONDITION.replace(':', ";"));
                continue;
            }
            heads.push(head);
            self.add_ranks(heads, (kind, &needs), rank)?;
            after = needs;
        }
        Ok(())
    }
}

#[async_trait]
impl QueueTx for SqliteTx<'_> {
    async fn partitions(
        &mut self,
        kinds: &[&str],
        only: Option<&[KindAndNeeds]>,
        _: Time,
    ) -> Result<Vec<PartitionHead>> {
        let (pauses, mut heads) = (self.pauses().await?, Vec::new());
        let may_run = |kind: &str| !pauses.iter().any(|pause| pause.covers(kind));
        for kind in kinds.iter().filter(|kind| may_run(kind)) {
            self.add_kind(&mut heads, kind, only.is_some())?;
        }
        for listed in only.into_iter().flatten().filter(|listed| may_run(&listed.kind)) {
            self.add_ranks(&mut heads, (&listed.kind, &listed.needs), i16::MIN)?;
        }
        Ok(heads)
    }

    async fn pauses(&mut self) -> Result<Vec<Pause>> {
        self.all("SELECT kind FROM workhive_pauses", [], |row| row.get(0).map(Pause::from_stored))
    }

    async fn set_paused(&mut self, pause: &Pause, is_paused: bool, now: Time) -> Result<bool> {
        let kind = pause.stored_name();
        let changed = if is_paused {
            let sql = "INSERT OR IGNORE INTO workhive_pauses (kind, since) VALUES (?1, ?2)";
            self.execute(sql, params![kind, now.0])?
        } else {
            self.execute("DELETE FROM workhive_pauses WHERE kind = ?1", [kind])?
        };
        Ok(changed > 0)
    }
}

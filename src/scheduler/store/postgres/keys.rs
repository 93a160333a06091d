//! The methods of `KeyTx` in PostgreSQL's SQL. `@` stands for the schema. The statements of a claim
//! that could have a bad plan are functions, in `0002.sql`.

use std::collections::HashMap;

use async_trait::async_trait;
use sqlx::Row;
use sqlx::postgres::PgRow;

use super::batches::column;
use super::connection::Statement;
use super::rows::read_claimed_row;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Time, WorkId, random_number};
use crate::scheduler::store::columns::{ClaimedRow, Partition, count};
use crate::scheduler::store::keys::{KeyTx, KeyWindow, KeyedPartitions, KeyedWork};

fn read_keyed_work(row: &PgRow) -> sqlx::Result<KeyedWork> {
    let key = row.try_get::<Option<String>, _>(2)?.unwrap_or_default();
    Ok(KeyedWork { run_at: Time(row.try_get(0)?), id: WorkId(row.try_get(1)?), key })
}

/// Binds the partition's kind, needs and rank, as `$1` to `$3`.
fn in_partition(statement: Statement, partition: &Partition) -> Statement {
    statement.bind(&partition.kind).bind(&partition.needs).bind(partition.rank)
}

#[async_trait]
impl KeyTx for PgTx<'_> {
    async fn list_work(
        &mut self,
        partitions: &KeyedPartitions,
        from: Time,
        now: Time,
        limit: usize,
    ) -> Result<Vec<KeyedWork>> {
        let list = self.cached("SELECT * FROM @.workhive_list_work($1, $2, $3, $4, $5, $6, $7)");
        let list = in_partition(list, &partitions.listed).bind(&partitions.unlisted_needs);
        self.read(list.bind(from.0).bind(now.0).bind(count(limit)), read_keyed_work).await
    }

    async fn enqueue_keys(&mut self, listed: &Partition, keys: &[&str], now: Time) -> Result<()> {
        let insert = self.cached(
            "INSERT INTO @.workhive_keys AS k (kind, needs, rank, key, ready_at)
             SELECT $1, $2, $3, unnest($4), $5
             ON CONFLICT (key, kind, needs, rank) DO UPDATE SET ready_at = $5 WHERE k.ready_at > $5",
        );
        self.execute(in_partition(insert, listed).bind(keys).bind(now.0)).await
    }

    async fn enqueue_oldest_key(&mut self, listed: &Partition, now: Time) -> Result<bool> {
        let insert = self.cached("SELECT @.workhive_enqueue_oldest_key($1, $2, $3, $4)");
        Ok(self.value(in_partition(insert, listed).bind(now.0)).await?.unwrap_or(false))
    }

    async fn first_keys(
        &mut self,
        listed: &Partition,
        limit: usize,
    ) -> Result<Vec<(String, Time)>> {
        let select = self.cached("SELECT * FROM @.workhive_first_keys($1, $2, $3, $4)");
        let select = in_partition(select, listed).bind(count(limit));
        self.read(select, |row| Ok((row.try_get(0)?, Time(row.try_get(1)?)))).await
    }

    async fn due_work_of_keys(
        &mut self,
        partitions: &KeyedPartitions,
        keys: &[&str],
        limit: usize,
        now: Time,
    ) -> Result<Vec<KeyedWork>> {
        let due = self.cached("SELECT * FROM @.workhive_due_of_keys($1, $2, $3, $4, $5, $6, $7)");
        let due = in_partition(due, &partitions.listed).bind(&partitions.unlisted_needs);
        self.read(due.bind(keys).bind(now.0).bind(count(limit)), read_keyed_work).await
    }

    async fn claim_keyed(
        &mut self,
        partitions: &KeyedPartitions,
        ids: &[WorkId],
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>> {
        // Random, for the reason given in `Tx::claim`.
        let token = random_number();
        let claim = self
            .cached("SELECT * FROM @.workhive_take_keyed($1, $2, $3, $4, $5)")
            .bind(column(ids, |id| id.0))
            .bind(&partitions.unlisted_needs)
            .bind(node.0)
            .bind(token)
            .bind(now.0);
        self.read(claim, |row| Ok(read_claimed_row(row, token)?.1)).await
    }

    async fn requeue_keys(
        &mut self,
        listed: &Partition,
        keys: &[(&str, Time)],
    ) -> Result<Option<Time>> {
        let requeue = self.cached("SELECT @.workhive_requeue_keys($1, $2, $3, $4, $5)");
        let requeue = in_partition(requeue, listed)
            .bind(column(keys, |(key, _)| *key))
            .bind(column(keys, |(_, ready_at)| ready_at.0));
        Ok(self.value::<Option<i64>>(requeue).await?.flatten().map(Time))
    }

    async fn key_windows(&mut self, kind: &str, keys: &[&str]) -> Result<HashMap<String, String>> {
        let select = self.cached("SELECT * FROM @.workhive_windows_of_keys($1, $2)");
        let windows =
            self.read(select.bind(kind).bind(keys), |row| Ok((row.try_get(0)?, row.try_get(1)?)));
        Ok(windows.await?.into_iter().collect())
    }

    async fn save_key_windows(&mut self, kind: &str, windows: &[KeyWindow<'_>]) -> Result<()> {
        let save = self
            .cached(
                "INSERT INTO @.workhive_key_windows (kind, key, spent, ends_at)
                 SELECT $1, * FROM unnest($2, $3, $4)
                 ON CONFLICT (key, kind) DO UPDATE SET spent = excluded.spent, ends_at = excluded.ends_at",
            )
            .bind(kind)
            .bind(column(windows, |window| window.key))
            .bind(column(windows, |window| &*window.spent))
            .bind(column(windows, |window| window.ends_at.0));
        self.execute(save).await
    }

    async fn prune_key_windows(&mut self, now: Time, limit: usize) -> Result<usize> {
        let prune = self.sql(
            "DELETE FROM @.workhive_key_windows WHERE ctid = ANY (ARRAY(
                 SELECT ctid FROM @.workhive_key_windows WHERE ends_at <= $1
                 ORDER BY ends_at LIMIT $2 FOR UPDATE SKIP LOCKED))
             RETURNING TRUE",
        );
        Ok(self.read(prune.bind(now.0).bind(count(limit)), |_| Ok(())).await?.len())
    }

    async fn unused_key_queue(&mut self) -> Result<Option<Partition>> {
        let select = self.sql(
            "SELECT * FROM (SELECT DISTINCT kind, needs, rank FROM @.workhive_keys OFFSET 0) k
             WHERE (SELECT w.id FROM @.workhive_work w
                    WHERE w.state < 2 AND w.kind = k.kind AND w.needs = k.needs AND w.rank = k.rank
                    ORDER BY w.run_at DESC, w.id DESC LIMIT 1) IS NULL
             LIMIT 1",
        );
        let read = |row: &PgRow| {
            Ok(Partition { kind: row.try_get(0)?, needs: row.try_get(1)?, rank: row.try_get(2)? })
        };
        Ok(self.read(select, read).await?.pop())
    }

    async fn prune_key_queue(&mut self, listed: &Partition, limit: usize) -> Result<()> {
        let prune = self.sql(
            "DELETE FROM @.workhive_keys
             WHERE ctid = ANY (ARRAY(SELECT ctid FROM @.workhive_keys
                                     WHERE kind = $1 AND needs = $2 AND rank = $3 AND ready_at >= 0
                                     ORDER BY ready_at, turn LIMIT $4))
               AND (SELECT id FROM @.workhive_work
                    WHERE state < 2 AND kind = $1 AND needs = $2 AND rank = $3
                    ORDER BY run_at DESC, id DESC LIMIT 1) IS NULL",
        );
        self.execute(in_partition(prune, listed).bind(count(limit))).await
    }
}

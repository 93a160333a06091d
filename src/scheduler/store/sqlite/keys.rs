//! The methods of `KeyTx` in SQLite's SQL.
//!
//! A new row of `workhive_keys` gets a higher `turn` than any other, since `turn` is its rowid.

use std::collections::HashMap;

use async_trait::async_trait;
use rusqlite::{Row, params};

use super::rows::{read_claimed_row, text};
use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{NodeId, Time, WorkId};
use crate::scheduler::store::columns::{ClaimedRow, Partition, count};
use crate::scheduler::store::keys::{KeyTx, KeyWindow, KeyedPartitions, KeyedWork};

fn read_keyed_work(row: &Row<'_>) -> rusqlite::Result<KeyedWork> {
    let key = text(row, 2)?.unwrap_or_default();
    Ok(KeyedWork { run_at: Time(row.get(0)?), id: WorkId(row.get(1)?), key })
}

#[async_trait]
impl KeyTx for SqliteTx<'_> {
    async fn list_work(
        &mut self,
        KeyedPartitions { listed, unlisted_needs }: &KeyedPartitions,
        from: Time,
        now: Time,
        limit: usize,
    ) -> Result<Vec<KeyedWork>> {
        let sql = "WITH due AS NOT MATERIALIZED (
                       SELECT run_at, id FROM workhive_work INDEXED BY workhive_queued
                       WHERE state < 2 AND kind = ?1 AND needs = ?4 AND rank = ?3
                         AND run_at BETWEEN ?5 AND ?6)
                   UPDATE workhive_work SET needs = ?2
                   WHERE id IN (SELECT id FROM (SELECT id FROM due ORDER BY run_at, id LIMIT ?7)
                                UNION ALL
                                SELECT id FROM (SELECT id FROM due ORDER BY run_at DESC, id DESC LIMIT ?7))
                   RETURNING run_at, id, key";
        let Partition { kind, needs, rank } = listed;
        let params = params![kind, needs, rank, unlisted_needs, from.0, now.0, count(limit)];
        self.all(sql, params, read_keyed_work)
    }

    async fn enqueue_keys(&mut self, listed: &Partition, keys: &[&str], now: Time) -> Result<()> {
        let sql = "INSERT INTO workhive_keys (kind, needs, rank, key, ready_at)
                   SELECT ?1, ?2, ?3, value, ?5 FROM json_each(?4) WHERE TRUE
                   ON CONFLICT (key, kind, needs, rank) DO UPDATE SET ready_at = ?5 WHERE ready_at > ?5";
        let Partition { kind, needs, rank } = listed;
        self.execute(sql, params![kind, needs, rank, to_json(&keys), now.0]).map(drop)
    }

    async fn enqueue_oldest_key(&mut self, listed: &Partition, now: Time) -> Result<bool> {
        let sql = "INSERT OR IGNORE INTO workhive_keys (kind, needs, rank, key, ready_at)
                   SELECT kind, needs, rank, key, ?4 FROM workhive_work INDEXED BY workhive_queued
                   WHERE state < 2 AND kind = ?1 AND needs = ?2 AND rank = ?3
                   ORDER BY run_at, id LIMIT 1";
        Ok(self.execute(sql, params![listed.kind, listed.needs, listed.rank, now.0])? > 0)
    }

    async fn first_keys(
        &mut self,
        listed: &Partition,
        limit: usize,
    ) -> Result<Vec<(String, Time)>> {
        let sql = "SELECT key, ready_at FROM workhive_keys INDEXED BY workhive_key_order
                   WHERE kind = ?1 AND needs = ?2 AND rank = ?3
                   ORDER BY ready_at, turn LIMIT ?4";
        self.all(sql, params![listed.kind, listed.needs, listed.rank, count(limit)], |row| {
            Ok((text(row, 0)?.unwrap_or_default(), Time(row.get(1)?)))
        })
    }

    async fn due_work_of_keys(
        &mut self,
        KeyedPartitions { listed, unlisted_needs }: &KeyedPartitions,
        keys: &[&str],
        limit: usize,
        now: Time,
    ) -> Result<Vec<KeyedWork>> {
        let sql = "SELECT w.run_at, w.id, k.value
                   FROM json_each(?4) k CROSS JOIN json_each(?2) n CROSS JOIN workhive_work w
                   WHERE w.id IN (
                       SELECT q.id FROM workhive_work q INDEXED BY workhive_keyed
                       WHERE q.state < 2 AND q.key = k.value AND q.kind = ?1 AND q.needs = n.value
                         AND q.rank = ?3 AND q.run_at <= ?5
                       ORDER BY q.run_at, q.id LIMIT ?6)";
        let both = to_json(&[&listed.needs, unlisted_needs]);
        let params = params![listed.kind, both, listed.rank, to_json(&keys), now.0, count(limit)];
        self.all(sql, params, read_keyed_work)
    }

    async fn claim_keyed(
        &mut self,
        partitions: &KeyedPartitions,
        ids: &[WorkId],
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>> {
        let sql = "UPDATE workhive_work
                   SET state = 3, token = token + 1, attempt = attempt + 1, node = ?3, started_at = ?4,
                       needs = ?2
                   WHERE id IN (SELECT value FROM json_each(?1))
                   RETURNING id, token, attempt, has_parents, spec, checkpoint, payload, run_at";
        let params = params![to_json(&ids), partitions.unlisted_needs, node.0, now.0];
        self.all(sql, params, read_claimed_row)
    }

    async fn requeue_keys(
        &mut self,
        Partition { kind, needs, rank }: &Partition,
        keys: &[(&str, Time)],
    ) -> Result<Option<Time>> {
        let keys = to_json(&keys);
        let delete = "DELETE FROM workhive_keys INDEXED BY workhive_key_names
                      WHERE key IN (SELECT value ->> 0 FROM json_each(?4))
                        AND kind = ?1 AND needs = ?2 AND rank = ?3";
        self.execute(delete, params![kind, needs, rank, keys])?;
        // For a key with no listed work, `max` gives `NULL`, and `OR IGNORE` skips the row.
        let insert = "INSERT OR IGNORE INTO workhive_keys (kind, needs, rank, key, ready_at)
                      SELECT ?1, ?2, ?3, k.value ->> 0, max(k.value ->> 1, (
                          SELECT q.run_at FROM workhive_work q INDEXED BY workhive_keyed
                          WHERE q.state < 2 AND q.key = k.value ->> 0 AND q.kind = ?1 AND q.needs = ?2
                            AND q.rank = ?3
                          ORDER BY q.run_at LIMIT 1))
                      FROM json_each(?4) k
                      RETURNING ready_at";
        let ready = self.all(insert, params![kind, needs, rank, keys], |row| row.get(0).map(Time));
        Ok(ready?.into_iter().min())
    }

    async fn key_windows(&mut self, kind: &str, keys: &[&str]) -> Result<HashMap<String, String>> {
        let sql = "SELECT key, spent FROM workhive_key_windows
                   WHERE key IN (SELECT value FROM json_each(?2)) AND kind = ?1";
        let windows = self.all(sql, [kind, &to_json(&keys)], |row| Ok((row.get(0)?, row.get(1)?)));
        Ok(windows?.into_iter().collect())
    }

    async fn save_key_windows(&mut self, kind: &str, windows: &[KeyWindow<'_>]) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO workhive_key_windows (key, kind, spent, ends_at)
                   SELECT value ->> 0, ?1, value ->> 1, value ->> 2 FROM json_each(?2)";
        let rows: Vec<_> = windows.iter().map(|it| (it.key, &it.spent, it.ends_at)).collect();
        self.execute(sql, [kind, &to_json(&rows)]).map(drop)
    }

    async fn prune_key_windows(&mut self, now: Time, limit: usize) -> Result<usize> {
        let sql = "DELETE FROM workhive_key_windows WHERE (key, kind) IN (
                       SELECT key, kind FROM workhive_key_windows WHERE ends_at <= ?1 LIMIT ?2)";
        self.execute(sql, [now.0, count(limit)])
    }

    async fn unused_key_queue(&mut self) -> Result<Option<Partition>> {
        let sql = "SELECT kind, needs, rank FROM workhive_keys k INDEXED BY workhive_key_order
                   GROUP BY kind, needs, rank
                   HAVING count(*) > 0 AND NOT EXISTS (
                       SELECT 1 FROM workhive_work w INDEXED BY workhive_queued
                       WHERE w.state < 2 AND w.kind = k.kind AND w.needs = k.needs AND w.rank = k.rank)
                   LIMIT 1";
        self.first(sql, [], |row| {
            Ok(Partition { kind: row.get(0)?, needs: row.get(1)?, rank: row.get(2)? })
        })
    }

    async fn prune_key_queue(&mut self, listed: &Partition, limit: usize) -> Result<()> {
        let sql = "DELETE FROM workhive_keys
                   WHERE turn IN (SELECT turn FROM workhive_keys INDEXED BY workhive_key_order
                                  WHERE kind = ?1 AND needs = ?2 AND rank = ?3 LIMIT ?4)
                     AND NOT EXISTS (SELECT 1 FROM workhive_work INDEXED BY workhive_queued
                                     WHERE state < 2 AND kind = ?1 AND needs = ?2 AND rank = ?3)";
        self.execute(sql, params![listed.kind, listed.needs, listed.rank, count(limit)]).map(drop)
    }
}

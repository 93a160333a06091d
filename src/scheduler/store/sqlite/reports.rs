//! The methods of `ReportTx` in SQLite's SQL.

use async_trait::async_trait;
use rusqlite::{Row, params};

use super::rows::text;
use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{HISTORY_LEN, NodeId, Process, Record, Time, WorkId, WorkState};
use crate::scheduler::store::columns::{attempt, codes, count};
use crate::scheduler::store::reports::{
    DueWork, HISTORY_COLUMNS, HistoryRow, KindCount, NodeRow, PROCESSES_KEPT, ReportTx,
};

impl SqliteTx<'_> {
    /// The history that `record` is to be saved with, or `None` if its history stays as it is.
    pub(super) fn new_history(&self, record: &Record) -> Result<Option<String>> {
        let Some(entry) = &record.events.attempt else { return Ok(None) };
        let sql = "SELECT history FROM workhive_work WHERE id = ?1";
        let old = self.first(sql, [record.id.0], |row| text(row, 0))?.flatten().unwrap_or_default();
        let entry = entry.encode();
        let lines: Vec<_> = [&*entry].into_iter().chain(old.lines()).take(HISTORY_LEN).collect();
        Ok(Some(lines.join("\n")))
    }
}

#[async_trait]
impl ReportTx for SqliteTx<'_> {
    async fn payload(&mut self, id: WorkId) -> Result<Option<String>> {
        self.first("SELECT payload FROM workhive_work WHERE id = ?1", [id.0], |row| {
            Ok(text(row, 0)?.unwrap_or_default())
        })
    }

    async fn history(&mut self, id: WorkId) -> Result<Option<HistoryRow>> {
        let sql = format!("SELECT {HISTORY_COLUMNS} FROM workhive_work WHERE id = ?1");
        self.first(&sql, [id.0], |row| {
            Ok(HistoryRow {
                history: text(row, 0)?,
                state: WorkState::from_code(row.get(1)?),
                attempt: attempt(row.get(2)?),
                node: row.get(3)?,
                started_at: row.get::<_, Option<i64>>(4)?.map(Time),
                finished_at: row.get::<_, Option<i64>>(5)?.map(Time),
            })
        })
    }

    async fn save_process(&mut self, process: &Process, now: Time) -> Result<()> {
        let Process { node, host, pid, concurrency, started_at } = process;
        self.execute(
            "INSERT INTO workhive_processes (id, host, pid, concurrency, started_at, seen_at)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6)
             ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at",
            params![node.0, host, pid, concurrency, started_at.0, now.0],
        )?;
        self.execute(
            "DELETE FROM workhive_processes
             WHERE id IN (SELECT id FROM workhive_processes ORDER BY seen_at DESC LIMIT -1 OFFSET ?1)
               AND id NOT IN (SELECT id FROM workhive_nodes)",
            [PROCESSES_KEPT],
        )
        .map(drop)
    }

    async fn processes(&mut self, nodes: &[i64]) -> Result<Vec<Process>> {
        let sql = "SELECT id, host, pid, concurrency, started_at FROM workhive_processes
                   WHERE id IN (SELECT value FROM json_each(?1))";
        self.all(sql, [to_json(&nodes)], |row| {
            Ok(Process {
                node: NodeId(row.get(0)?),
                host: text(row, 1)?,
                pid: row.get(2)?,
                concurrency: row.get(3)?,
                started_at: Time(row.get(4)?),
            })
        })
    }

    async fn nodes(&mut self) -> Result<Vec<NodeRow>> {
        self.all("SELECT id, lease_until, offer FROM workhive_nodes", [], |row| {
            Ok(NodeRow {
                id: NodeId(row.get(0)?),
                lease_until: Time(row.get(1)?),
                offer: text(row, 2)?.unwrap_or_default(),
            })
        })
    }

    async fn count_by_kind(&mut self) -> Result<Vec<KindCount>> {
        let sql = "SELECT kind, state, count(*) FROM workhive_work
                   WHERE state <> 3 GROUP BY state, kind
                   UNION ALL
                   SELECT kind, 3, count(*) FROM workhive_work INDEXED BY workhive_running
                   WHERE state = 3 GROUP BY kind";
        self.all(sql, [], read_count)
    }

    async fn count_up_to(
        &mut self,
        kinds: &[&str],
        states: &[WorkState],
        limit: usize,
    ) -> Result<Vec<KindCount>> {
        let sql = "SELECT k.value, s.value, (
                       SELECT count(*) FROM (
                           SELECT 1 FROM workhive_work
                           WHERE state <> 3 AND state = s.value AND kind = k.value LIMIT ?2))
                   FROM json_each(?1) k, json_each(?3) s";
        let states = format!("[{}]", codes(states));
        self.all(sql, params![to_json(&kinds), count(limit), states], read_count)
    }

    async fn due_heads(&mut self, kinds: &[&str], now: Time) -> Result<Vec<DueWork>> {
        macro_rules! first_where {
            ($condition:literal) => {
                concat!(
                    "SELECT needs, rank, run_at, id FROM workhive_work INDEXED BY workhive_queued
                     WHERE state < 2 AND kind = ?1 ",
                    $condition,
                    " ORDER BY needs, rank, run_at, id LIMIT 1"
                )
            };
        }
        let read = |row: &Row<'_>| -> rusqlite::Result<(String, i64, Time, WorkId)> {
            Ok((row.get(0)?, row.get(1)?, Time(row.get(2)?), WorkId(row.get(3)?)))
        };
        let mut due = Vec::new();
        for &kind in kinds {
            let mut head = self.first(first_where!(""), [kind], read)?;
            while let Some((needs, rank, run_at, id)) = head {
                due.extend((run_at <= now).then(|| DueWork { kind: kind.to_owned(), run_at, id }));
                // Two seeks. Given `(needs, rank) > (?, ?)`, SQLite would scan the whole partition.
                let next_rank = first_where!("AND needs = ?2 AND rank > ?3");
                head = match self.first(next_rank, params![kind, needs, rank], read)? {
                    None => self.first(first_where!("AND needs > ?2"), [kind, &needs], read)?,
                    found => found,
                };
            }
        }
        Ok(due)
    }
}

fn read_count(row: &Row<'_>) -> rusqlite::Result<KindCount> {
    Ok(KindCount {
        kind: row.get(0)?,
        state: WorkState::from_code(row.get(1)?),
        count: row.get::<_, i64>(2)? as usize,
    })
}

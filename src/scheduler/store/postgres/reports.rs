//! The methods of `ReportTx` in PostgreSQL's SQL. `@` stands for the schema.

use async_trait::async_trait;
use sqlx::Row;
use sqlx::postgres::PgRow;

use super::batches::column;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, Process, Time, WorkId, WorkState};
use crate::scheduler::store::columns::{attempt, count};
use crate::scheduler::store::reports::{
    DueWork, HISTORY_COLUMNS, HistoryRow, KindCount, NodeRow, PROCESSES_KEPT, ReportTx,
};
use crate::scheduler::store::tx::Tx;

impl PgTx<'_> {
    /// Makes the rest of the operation read indexes in their order. A queue changes faster than its
    /// statistics, from which the planner might choose to scan the table.
    pub(super) async fn prefer_index_order(&mut self) -> Result<()> {
        self.atomic().await?;
        self.execute(self.cached(
            "SELECT set_config(name, 'off', true)
             FROM unnest(ARRAY['enable_seqscan', 'enable_bitmapscan', 'enable_sort', 'jit']) name",
        ))
        .await
    }
}

#[async_trait]
impl ReportTx for PgTx<'_> {
    async fn payload(&mut self, id: WorkId) -> Result<Option<String>> {
        self.value(self.sql("SELECT payload FROM @.workhive_work WHERE id = $1").bind(id.0)).await
    }

    async fn history(&mut self, id: WorkId) -> Result<Option<HistoryRow>> {
        let select =
            self.sql(&format!("SELECT {HISTORY_COLUMNS} FROM @.workhive_work WHERE id = $1"));
        let rows = self.read(select.bind(id.0), |row| {
            Ok(HistoryRow {
                history: row.try_get(0)?,
                state: WorkState::from_code(row.try_get(1)?),
                attempt: attempt(row.try_get(2)?),
                node: row.try_get(3)?,
                started_at: row.try_get::<Option<i64>, _>(4)?.map(Time),
                finished_at: row.try_get::<Option<i64>, _>(5)?.map(Time),
            })
        });
        Ok(rows.await?.pop())
    }

    async fn save_process(&mut self, process: &Process, now: Time) -> Result<()> {
        let save = self
            .sql(
                "WITH forgotten AS (
                     DELETE FROM @.workhive_processes WHERE id IN (
                         SELECT id FROM @.workhive_processes
                         WHERE id IN (SELECT id FROM @.workhive_processes WHERE id <> $1
                                      ORDER BY seen_at DESC OFFSET $7 - 1)
                           AND id NOT IN (SELECT id FROM @.workhive_nodes)
                         FOR UPDATE SKIP LOCKED))
                 INSERT INTO @.workhive_processes (id, host, pid, concurrency, started_at, seen_at)
                 VALUES ($1, $2, $3, $4, $5, $6)
                 ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at",
            )
            .bind(process.node.0)
            .bind(&process.host)
            .bind(process.pid)
            .bind(process.concurrency)
            .bind(process.started_at.0)
            .bind(now.0)
            .bind(PROCESSES_KEPT);
        self.execute(save).await
    }

    async fn processes(&mut self, nodes: &[i64]) -> Result<Vec<Process>> {
        let select = self.sql(
            "SELECT id, host, pid, concurrency, started_at FROM @.workhive_processes
             WHERE id = ANY ($1)",
        );
        self.read(select.bind(nodes), |row| {
            Ok(Process {
                node: NodeId(row.try_get(0)?),
                host: row.try_get(1)?,
                pid: row.try_get(2)?,
                concurrency: row.try_get(3)?,
                started_at: Time(row.try_get(4)?),
            })
        })
        .await
    }

    async fn nodes(&mut self) -> Result<Vec<NodeRow>> {
        self.read(self.cached("SELECT id, lease_until, offer FROM @.workhive_nodes"), |row| {
            Ok(NodeRow {
                id: NodeId(row.try_get(0)?),
                lease_until: Time(row.try_get(1)?),
                offer: row.try_get(2)?,
            })
        })
        .await
    }

    async fn count_by_kind(&mut self) -> Result<Vec<KindCount>> {
        let select = self.sql(
            "SELECT kind, state, count(*) FROM @.workhive_work WHERE state <> 3 GROUP BY state, kind
             UNION ALL
             SELECT kind, state, count(*) FROM @.workhive_work WHERE state = 3 GROUP BY state, kind",
        );
        self.read(select, read_count).await
    }

    async fn count_up_to(
        &mut self,
        kinds: &[&str],
        states: &[WorkState],
        limit: usize,
    ) -> Result<Vec<KindCount>> {
        self.prefer_index_order().await?;
        let select = self.sql(
            "SELECT k.kind, s.state, (
                 SELECT count(*) FROM (
                     SELECT FROM @.workhive_work w
                     WHERE w.state <> 3 AND w.state = s.state AND w.kind = k.kind LIMIT $2) capped)
             FROM unnest($1) k (kind), unnest($3) s (state)",
        );
        let states = column(states, |state| state.code());
        self.read(select.bind(kinds).bind(count(limit)).bind(states), read_count).await
    }

    async fn due_heads(&mut self, kinds: &[&str], now: Time) -> Result<Vec<DueWork>> {
        self.prefer_index_order().await?;
        let select = self.sql(
            "WITH RECURSIVE heads AS (
                 SELECT head.* FROM unnest($1) k (kind), LATERAL (
                     SELECT w.kind, w.needs, w.rank, w.run_at, w.id FROM @.workhive_work w
                     WHERE w.state < 2 AND w.kind = k.kind
                     ORDER BY w.needs, w.rank, w.run_at, w.id LIMIT 1) head
                 UNION ALL
                 SELECT head.* FROM heads h, LATERAL (
                     SELECT w.kind, w.needs, w.rank, w.run_at, w.id FROM @.workhive_work w
                     WHERE w.state < 2 AND w.kind = h.kind AND (w.needs, w.rank) > (h.needs, h.rank)
                     ORDER BY w.needs, w.rank, w.run_at, w.id LIMIT 1) head)
             SELECT kind, run_at, id FROM heads WHERE run_at <= $2",
        );
        self.read(select.bind(kinds).bind(now.0), |row| {
            Ok(DueWork {
                kind: row.try_get(0)?,
                run_at: Time(row.try_get(1)?),
                id: WorkId(row.try_get(2)?),
            })
        })
        .await
    }
}

fn read_count(row: &PgRow) -> sqlx::Result<KindCount> {
    Ok(KindCount {
        kind: row.try_get(0)?,
        state: WorkState::from_code(row.try_get(1)?),
        count: row.try_get::<i64, _>(2)? as usize,
    })
}

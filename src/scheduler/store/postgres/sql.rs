//! The methods of `Tx` in PostgreSQL's SQL. `@` stands for the schema.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::Row;

use super::batches::column;
use super::rows::{read_claimed_row, read_record};
use super::session::PgTx;
use super::tags::chooses_by_tag;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{NodeId, Record, Time, WorkId, WorkState, random_number};
use crate::scheduler::store::by_state::ByState;
use crate::scheduler::store::columns::{
    ClaimedRow, Edge, Partition, RECORD_COLUMNS, codes, count, encode_tags,
};
use crate::scheduler::store::filter::Filter;
use crate::scheduler::store::tx::Tx;

#[async_trait]
impl Tx for PgTx<'_> {
    async fn now(&mut self) -> Result<Time> {
        let cached = self.database.clock.lock().now().filter(|_| self.writes);
        match cached {
            Some(now) => Ok(now),
            None => self.read_clock().await,
        }
    }

    async fn atomic(&mut self) -> Result<()> {
        self.conn.atomic(&self.database.server).await
    }

    async fn lock(&mut self, key: &str) -> Result<()> {
        match self.lock_key(key).await?.as_str() {
            level @ ("repeatable read" | "serializable") => Err(SchedulerError::invalid(format!(
                "unique or expedited work cannot be scheduled in a {level} transaction, \
                     which would not see its rivals; use read committed"
            ))),
            _ => Ok(()),
        }
    }

    async fn insert(&mut self, mut rows: &[(Record, &str)]) -> Result<Vec<WorkId>> {
        let mut ids = Vec::with_capacity(rows.len());
        while let Some(batch) = self.next_batch(&mut rows, |(_, payload)| payload.len()).await? {
            ids.extend(self.insert_batch(batch).await?);
        }
        Ok(ids)
    }

    async fn find(&mut self, filter: &Filter) -> Result<Vec<Record>> {
        if let Some(by_state) = ByState::of(filter) {
            return self.find_by_state(filter, by_state).await;
        }
        let lock = self.locking_clause(filter);
        if filter.lock {
            self.atomic().await?;
        }
        // With a plain `id`, the planner may walk the whole table in order, hoping to meet the
        // limit early.
        let narrow = filter.running_on.or(filter.owned_by).is_some() || !filter.names.is_empty();
        let by_tag = self.suits_tag_index(filter).await?;
        if filter.periodic && !filter.lock {
            self.prefer_index_order().await?;
        }
        let order = if narrow || by_tag { "id + 0" } else { "id" };
        let rest = format!("ORDER BY {order} {} LIMIT $7 {lock}", filter.direction());
        let find = self.select(RECORD_COLUMNS, filter, by_tag, &rest).bind(filter.limit.map(count));
        self.read(find, read_record).await.inspect_err(|_| self.note_wanted(filter))
    }

    async fn count_states(&mut self, filter: &Filter) -> Result<Vec<(WorkState, usize)>> {
        if let Some(by_state) = ByState::of(filter) {
            return self.count_by_state(&by_state).await;
        }
        let counts =
            self.select("state, count(*)", filter, chooses_by_tag(filter), "GROUP BY state");
        self.read(counts, |row| {
            Ok((WorkState::from_code(row.try_get(0)?), row.try_get::<i64, _>(1)? as usize))
        })
        .await
    }

    async fn save(&mut self, mut records: &[Record]) -> Result<()> {
        while let Some(batch) = self.next_batch(&mut records, Record::size).await? {
            self.save_batch(batch).await?;
        }
        Ok(())
    }

    async fn redefine(&mut self, record: &Record, payload: &str) -> Result<()> {
        let update = self.sql("UPDATE @.workhive_work SET tags = $2, payload = $3 WHERE id = $1");
        self.execute(update.bind(record.id.0).bind(encode_tags(&record.tags)).bind(payload)).await
    }

    async fn insert_edges(&mut self, edges: &[Edge]) -> Result<()> {
        let insert = self.cached("INSERT INTO @.workhive_edges SELECT * FROM unnest($1, $2)");
        self.execute(
            insert
                .bind(column(edges, |edge| edge.parent.0))
                .bind(column(edges, |edge| edge.child.0)),
        )
        .await
    }

    async fn edges(&mut self, parents: &[WorkId]) -> Result<Vec<Edge>> {
        let sql = "SELECT parent, child FROM @.workhive_edges WHERE parent = ANY ($1) ORDER BY parent, child";
        let edges = self.sql(sql).bind(column(parents, |id| id.0));
        self.read(edges, |row| {
            Ok(Edge { parent: WorkId(row.try_get(0)?), child: WorkId(row.try_get(1)?) })
        })
        .await
    }

    async fn with_descendants(
        &mut self,
        ids: &[WorkId],
        states: &[WorkState],
    ) -> Result<Vec<WorkId>> {
        // Subqueries, since a join could be planned as a scan of the table for every level.
        let select = self.sql(&format!(
            "WITH RECURSIVE reached (id) AS (
                 SELECT unnest($1)
                 UNION
                 SELECT unnest(ARRAY(
                     SELECT e.child FROM @.workhive_edges e
                     WHERE e.parent = reached.id
                       AND (SELECT c.state FROM @.workhive_work c WHERE c.id = e.child) IN ({})))
                 FROM reached)
             SELECT id FROM reached",
            codes(states)
        ));
        self.read(select.bind(column(ids, |id| id.0)), |row| row.try_get(0).map(WorkId)).await
    }

    async fn parent_outputs(
        &mut self,
        id: WorkId,
        token: i64,
        bytes: usize,
    ) -> Result<Option<Vec<String>>> {
        // `octet_length` does not read the value, so outputs that are too large are never loaded.
        // `OFFSET 0` keeps the subquery from becoming a join, which could scan the whole table.
        let select = self.sql(
            "SELECT CASE WHEN sum(octet_length(p.output)) OVER () <= $3 THEN p.output END
             FROM @.workhive_edges e,
                  LATERAL (SELECT output FROM @.workhive_work WHERE id = e.parent OFFSET 0) p
             WHERE e.child = $1 AND (SELECT token FROM @.workhive_work WHERE id = $1) = $2
             ORDER BY e.parent",
        );
        let select = select.bind(id.0).bind(token).bind(count(bytes));
        let outputs = self.read(select, |row| row.try_get::<Option<String>, _>(0)).await?;
        Ok(outputs.into_iter().collect())
    }

    async fn claim(
        &mut self,
        partition: &Partition,
        limit: usize,
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>> {
        let (cursor_time, cursor_id) = self.database.cursors.lock().get(partition);
        // Random, not the row's last token plus one. A fail-over can undo a claim, and the next
        // claim would then get the token of an attempt that is still running.
        let token = random_number();
        // The rows stay locked until the server has sent them all, so `tcp_user_timeout` limits how
        // long a frozen process can hold them. The `lock_timeout` is long, because a claim that fails
        // here loses the work that it has taken from other partitions.
        let claim = self
            .cached(
                "SELECT taken.* FROM set_config('tcp_user_timeout', $10, true) send_limit,
                                     set_config('lock_timeout', '30s', true) lock_limit,
                                     @.workhive_take($1, $2, $3, $4, $5, $6, $7, $8, $9) taken",
            )
            .bind(&partition.kind)
            .bind(&partition.needs)
            .bind(partition.rank)
            .bind(cursor_time.0)
            .bind(cursor_id.0)
            .bind(count(limit))
            .bind(node.0)
            .bind(token)
            .bind(now.0)
            .bind(&self.database.server.send_limit);
        let mut claimed = self.read(claim, |row| read_claimed_row(row, token)).await?;
        claimed.sort_unstable_by_key(|(run_at, work)| (*run_at, work.id));
        let mut cursors = self.database.cursors.lock();
        match claimed.last().filter(|_| claimed.len() == limit) {
            Some((run_at, work)) => cursors.advance(partition, *run_at, work.id),
            None => _ = cursors.remove(partition),
        }
        Ok(claimed.into_iter().map(|(_, work)| work).collect())
    }

    async fn succeed(
        &mut self,
        attempts: &[(WorkId, i64, &str)],
        now: Time,
    ) -> Result<Vec<WorkId>> {
        let succeed = self
            .cached("SELECT @.workhive_succeed_2($1, $2, $3, $4)")
            .bind(column(attempts, |(id, ..)| id.0))
            .bind(column(attempts, |(_, token, _)| *token))
            .bind(column(attempts, |(.., output)| *output))
            .bind(now.0);
        Ok(self.value::<Vec<i64>>(succeed).await?.into_iter().flatten().map(WorkId).collect())
    }

    async fn list_claims(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>> {
        let claims =
            self.sql("SELECT id, token FROM @.workhive_work WHERE state = 3 AND node = $1");
        self.read(claims.bind(node.0), |row| Ok((WorkId(row.try_get(0)?), row.try_get(1)?))).await
    }

    async fn window(&mut self, key: &str) -> Result<Option<String>> {
        self.value(self.cached("SELECT spent FROM @.workhive_windows WHERE key = $1").bind(key))
            .await
    }

    async fn save_window(&mut self, key: &str, window: &str) -> Result<()> {
        let save = self.cached(
            "INSERT INTO @.workhive_windows VALUES ($1, $2)
             ON CONFLICT (key) DO UPDATE SET spent = $2",
        );
        self.execute(save.bind(key).bind(window)).await
    }

    async fn renew(&mut self, node: NodeId, lease: Duration, node_kinds: &str) -> Result<bool> {
        self.apply_limits().await?;
        let renew = self.cached(
            "WITH renewed AS (
                 INSERT INTO @.workhive_nodes VALUES ($1, @.workhive_now() + $2, $3)
                 ON CONFLICT (id) DO UPDATE SET lease_until = excluded.lease_until, offer = excluded.offer)
             SELECT lease_until <= @.workhive_now() FROM @.workhive_nodes WHERE id = $1",
        );
        Ok(self
            .value(renew.bind(node.0).bind(Time(0).plus(lease).0).bind(node_kinds))
            .await?
            .unwrap_or(false))
    }

    async fn all_node_kinds(&mut self) -> Result<Vec<String>> {
        let select =
            self.cached("SELECT offer FROM @.workhive_nodes WHERE lease_until > @.workhive_now()");
        self.read(select, |row| row.try_get(0)).await
    }

    async fn deregister_node(&mut self, node: Option<NodeId>) -> Result<()> {
        let delete = match node {
            Some(node) => self.cached("DELETE FROM @.workhive_nodes WHERE id = $1").bind(node.0),
            None => self.cached(
                "DELETE FROM @.workhive_nodes WHERE id IN (
                     SELECT id FROM @.workhive_nodes WHERE lease_until <= @.workhive_now() FOR UPDATE SKIP LOCKED)",
            ),
        };
        self.execute(delete).await
    }

    async fn prune(&mut self, cutoff: Time, limit: usize) -> Result<Vec<WorkId>> {
        // Deleting by `ctid` skips a row that has changed since the statement began. Such a row may
        // have a new child, which the statement cannot see. The children are read by a subquery,
        // since a join could be planned as a scan of the table for every parent.
        let prune = self.sql(
            "WITH pruned AS (
                 DELETE FROM @.workhive_work WHERE ctid = ANY (ARRAY(
                     SELECT ctid FROM @.workhive_work w
                     WHERE finished_at <= $1
                       AND NOT (has_children AND EXISTS (
                           SELECT FROM @.workhive_edges e
                           WHERE e.parent = w.id
                             AND (SELECT c.finished_at IS NULL OR c.finished_at > $1
                                         OR (w.state = 4 AND c.state > 4)
                                  FROM @.workhive_work c WHERE c.id = e.child)
                           ORDER BY e.child OFFSET 0))
                     ORDER BY finished_at LIMIT $2
                     FOR UPDATE SKIP LOCKED))
                 RETURNING id, has_parents OR has_children AS linked),
             unlinked AS (
                 DELETE FROM @.workhive_edges WHERE ctid = ANY (ARRAY(
                     SELECT ctid FROM @.workhive_edges
                     WHERE parent IN (SELECT id FROM pruned WHERE linked)
                     UNION ALL
                     SELECT ctid FROM @.workhive_edges
                     WHERE child IN (SELECT id FROM pruned WHERE linked))))
             SELECT id FROM pruned",
        );
        self.read(prune.bind(cutoff.0).bind(count(limit)), |row| row.try_get(0).map(WorkId)).await
    }
}

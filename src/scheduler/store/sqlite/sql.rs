//! The methods of `Tx` in SQLite's SQL. An operation that writes holds the database's write lock
//! throughout, so `atomic` and `lock` have nothing to do.

use std::time::Duration;

use async_trait::async_trait;
use rusqlite::params;

use super::rows::{read_claimed_row, read_record, text};
use super::session::SqliteTx;
use crate::scheduler::model::error::{Result, ResultExt};
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{NodeId, Record, Time, WorkId, WorkState};
use crate::scheduler::store::by_state::ByState;
use crate::scheduler::store::columns::{
    ClaimedRow, Edge, Partition, RECORD_COLUMNS, codes, count, encode_tags,
};
use crate::scheduler::store::filter::Filter;
use crate::scheduler::store::tx::Tx;

impl SqliteTx<'_> {
    fn tag(&self, id: WorkId, tags: &[String]) -> Result<()> {
        tags.iter().try_for_each(|tag| {
            self.execute("INSERT INTO workhive_tags VALUES (?1, ?2)", params![tag, id.0]).map(drop)
        })
    }

    fn untag(&self, id: WorkId) -> Result<()> {
        let sql = "DELETE FROM workhive_tags
                   WHERE id = ?1 AND tag IN (SELECT value FROM workhive_work w, json_each(w.tags) WHERE w.id = ?1)";
        self.execute(sql, [id.0]).map(drop)
    }
}

#[async_trait]
impl Tx for SqliteTx<'_> {
    async fn now(&mut self) -> Result<Time> {
        Ok(self.now)
    }

    async fn atomic(&mut self) -> Result<()> {
        Ok(())
    }

    async fn lock(&mut self, _: &str) -> Result<()> {
        Ok(())
    }

    async fn insert(&mut self, rows: &[(Record, &str)]) -> Result<Vec<WorkId>> {
        let mut insert = self
            .connection
            .prepare_cached(
                "INSERT INTO workhive_work (
                 kind, state, rank, run_at, needs, spec, name, is_tail, tags, owner,
                 parents_left, has_parents, has_children, created_at, payload, key, expires_at)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17)",
            )
            .store_err()?;
        let mut ids = Vec::with_capacity(rows.len());
        for (r, payload) in rows {
            let id = WorkId(
                insert
                    .insert(params![
                        r.kind,
                        r.state.code(),
                        r.rank,
                        r.run_at.0,
                        r.needs,
                        r.spec,
                        r.name,
                        r.is_tail,
                        encode_tags(&r.tags),
                        r.owner.map(|node| node.0),
                        r.parents_left,
                        r.has_parents,
                        r.has_children,
                        r.created_at.0,
                        payload,
                        r.key,
                        r.expires_at.map(|at| at.0),
                    ])
                    .store_err()?,
            );
            self.tag(id, &r.tags)?;
            ids.push(id);
        }
        Ok(ids)
    }

    async fn find(&mut self, filter: &Filter) -> Result<Vec<Record>> {
        if let Some(records) = self.find_merged(filter)? {
            return Ok(records);
        }
        let order = format!("ORDER BY {{id}} {}", filter.direction());
        self.select(RECORD_COLUMNS, filter, &order, read_record)
    }

    async fn count_states(&mut self, filter: &Filter) -> Result<Vec<(WorkState, usize)>> {
        if let Some(by_state) = ByState::of(filter) {
            return self.count_by_state(&by_state);
        }
        let filter = Filter { limit: None, ..filter.clone() };
        self.select("state, count(*)", &filter, "GROUP BY state", |row| {
            Ok((WorkState::from_code(row.get(0)?), row.get::<_, i64>(1)? as usize))
        })
    }

    async fn save(&mut self, records: &[Record]) -> Result<()> {
        let mut update = self.connection.prepare_cached(
            "UPDATE workhive_work
             SET kind = ?2, state = ?3, rank = ?4, run_at = ?5, needs = ?6, spec = ?7, is_tail = ?8, owner = ?9,
                 parents_left = ?10, has_children = ?11, attempt = ?12, token = ?13, node = ?14,
                 finished_at = ?15, output = ?16, failure = ?17, progress = ?18, checkpoint = ?19,
                 key = ?20, expires_at = ?21, losses = ?22, last_node = ?23,
                 history = coalesce(?24, history)
             WHERE id = ?1",
        ).store_err()?;
        for r in records {
            update
                .execute(params![
                    r.id.0,
                    r.kind,
                    r.state.code(),
                    r.rank,
                    r.run_at.0,
                    r.needs,
                    r.spec,
                    r.is_tail,
                    r.owner.map(|node| node.0),
                    r.parents_left,
                    r.has_children,
                    r.attempt,
                    r.token,
                    r.node.map(|node| node.0),
                    r.finished_at.map(|at| at.0),
                    r.output,
                    r.failure,
                    r.progress,
                    r.checkpoint,
                    r.key,
                    r.expires_at.map(|at| at.0),
                    Some(r.losses).filter(|losses| *losses > 0),
                    r.last_node.map(|node| node.0),
                    self.new_history(r)?,
                ])
                .store_err()?;
        }
        Ok(())
    }

    async fn redefine(&mut self, record: &Record, payload: &str) -> Result<()> {
        self.untag(record.id)?;
        let sql = "UPDATE workhive_work SET tags = ?2, payload = ?3 WHERE id = ?1";
        self.execute(sql, params![record.id.0, encode_tags(&record.tags), payload])?;
        self.tag(record.id, &record.tags)
    }

    async fn insert_edges(&mut self, edges: &[Edge]) -> Result<()> {
        let sql = "INSERT INTO workhive_edges VALUES (?1, ?2)";
        edges.iter().try_for_each(|edge| self.execute(sql, [edge.parent.0, edge.child.0]).map(drop))
    }

    async fn edges(&mut self, parents: &[WorkId]) -> Result<Vec<Edge>> {
        let sql = "SELECT parent, child FROM workhive_edges
                   WHERE parent IN (SELECT value FROM json_each(?1)) ORDER BY +parent, +child";
        self.all(sql, [to_json(&parents)], |row| {
            Ok(Edge { parent: WorkId(row.get(0)?), child: WorkId(row.get(1)?) })
        })
    }

    async fn with_descendants(
        &mut self,
        ids: &[WorkId],
        states: &[WorkState],
    ) -> Result<Vec<WorkId>> {
        let sql = format!(
            "WITH RECURSIVE reached (id) AS (
                 SELECT value FROM json_each(?1)
                 UNION
                 SELECT c.id FROM reached CROSS JOIN workhive_edges e CROSS JOIN workhive_work c
                 WHERE e.parent = reached.id AND c.id = e.child AND c.state IN ({}))
             SELECT id FROM reached",
            codes(states)
        );
        self.all(&sql, [to_json(&ids)], |row| row.get(0).map(WorkId))
    }

    async fn parent_outputs(
        &mut self,
        id: WorkId,
        token: i64,
        mut bytes: usize,
    ) -> Result<Option<Vec<String>>> {
        let mut select = self
            .connection
            .prepare_cached(
                "SELECT p.output FROM workhive_edges e CROSS JOIN workhive_work p
             WHERE e.child = ?1 AND p.id = e.parent
               AND (SELECT token FROM workhive_work WHERE id = ?1) = ?2
             ORDER BY e.parent",
            )
            .store_err()?;
        let outputs = select
            .query_map([id.0, token], |row| {
                let output = text(row, 0)?.unwrap_or_default();
                Ok(bytes.checked_sub(output.len()).inspect(|left| bytes = *left).map(|_| output))
            })
            .store_err()?;
        outputs.collect::<rusqlite::Result<_>>().store_err()
    }

    async fn claim(
        &mut self,
        partition: &Partition,
        limit: usize,
        node: NodeId,
        now: Time,
    ) -> Result<Vec<ClaimedRow>> {
        let due =
            "SELECT id, token + 1, attempt + 1, has_parents, spec, checkpoint, payload, run_at
                   FROM workhive_work INDEXED BY workhive_queued
                   WHERE state < 2 AND kind = ?1 AND needs = ?2 AND rank = ?3 AND run_at <= ?4
                   ORDER BY run_at, id";
        // The query has no `LIMIT` parameter, because SQLite would plan it again for each new
        // value.
        let mut due = self.connection.prepare_cached(due).store_err()?;
        let claimed = due
            .query_map(
                params![partition.kind, partition.needs, partition.rank, now.0],
                read_claimed_row,
            )
            .store_err()?;
        let claimed: Vec<_> = claimed.take(limit).collect::<rusqlite::Result<_>>().store_err()?;
        let mut claim = self
            .connection
            .prepare_cached(
                "UPDATE workhive_work
             SET state = 3, token = token + 1, attempt = attempt + 1, node = ?3, started_at = ?4
             WHERE id BETWEEN ?1 AND ?2",
            )
            .store_err()?;
        for group in claimed.chunk_by(|one, next| one.id.0 + 1 == next.id.0) {
            claim
                .execute([group[0].id.0, group[group.len() - 1].id.0, node.0, now.0])
                .store_err()?;
        }
        Ok(claimed)
    }

    async fn succeed(
        &mut self,
        attempts: &[(WorkId, i64, &str)],
        now: Time,
    ) -> Result<Vec<WorkId>> {
        let mut succeed = self
            .connection
            .prepare_cached(
                "UPDATE workhive_work
             SET state = 4, token = token + 1, last_node = node, node = NULL, finished_at = ?5,
                 output = ?4, failure = NULL, checkpoint = NULL
             WHERE id BETWEEN ?1 AND ?2 AND token = ?3 AND NOT has_children",
            )
            .store_err()?;
        let mut done = Vec::with_capacity(attempts.len());
        // Starting a statement costs as much as changing a row, so attempts with consecutive ids
        // and the same token and output share a statement.
        for group in
            attempts.chunk_by(|one, next| (one.0.0 + 1, one.1, one.2) == (next.0.0, next.1, next.2))
        {
            let ((first, token, output), last) = (group[0], group[group.len() - 1].0);
            if succeed.execute(params![first.0, last.0, token, output, now.0]).store_err()?
                == group.len()
            {
                done.extend(group.iter().map(|(id, ..)| *id));
            } else {
                let sql = "SELECT id FROM workhive_work
                           WHERE id BETWEEN ?1 AND ?2 AND token = ?3 + 1 AND state = 4";
                done.extend(self.all(sql, [first.0, last.0, token], |row| row.get(0).map(WorkId))?);
            }
        }
        Ok(done)
    }

    async fn list_claims(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>> {
        let sql = "SELECT id, token FROM workhive_work INDEXED BY workhive_running
                   WHERE state = 3 AND node = ?1";
        self.all(sql, [node.0], |row| Ok((WorkId(row.get(0)?), row.get(1)?)))
    }

    async fn window(&mut self, key: &str) -> Result<Option<String>> {
        self.first("SELECT spent FROM workhive_windows WHERE key = ?1", [key], |row| row.get(0))
    }

    async fn save_window(&mut self, key: &str, window: &str) -> Result<()> {
        self.execute("INSERT OR REPLACE INTO workhive_windows VALUES (?1, ?2)", [key, window])
            .map(drop)
    }

    async fn renew(&mut self, node: NodeId, lease: Duration, node_kinds: &str) -> Result<bool> {
        let sql = "SELECT lease_until <= ?2 FROM workhive_nodes WHERE id = ?1";
        let lapsed = self.first(sql, [node.0, self.now.0], |row| row.get(0))?;
        let sql = "INSERT OR REPLACE INTO workhive_nodes VALUES (?1, ?2, ?3)";
        self.execute(sql, params![node.0, self.now.plus(lease).0, node_kinds])?;
        Ok(lapsed.unwrap_or(false))
    }

    async fn all_node_kinds(&mut self) -> Result<Vec<String>> {
        self.all("SELECT offer FROM workhive_nodes WHERE lease_until > ?1", [self.now.0], |row| {
            row.get(0)
        })
    }

    async fn deregister_node(&mut self, node: Option<NodeId>) -> Result<()> {
        match node {
            Some(node) => self.execute("DELETE FROM workhive_nodes WHERE id = ?1", [node.0]),
            None => {
                self.execute("DELETE FROM workhive_nodes WHERE lease_until <= ?1", [self.now.0])
            }
        }
        .map(drop)
    }

    async fn prune(&mut self, cutoff: Time, limit: usize) -> Result<Vec<WorkId>> {
        let old = self.all(
            "SELECT id, tags IS NOT NULL, has_parents OR has_children
             FROM workhive_work w INDEXED BY workhive_finished
             WHERE finished_at <= ?1
               AND NOT (has_children AND EXISTS (
                   SELECT 1 FROM workhive_edges e JOIN workhive_work c ON c.id = e.child
                   WHERE e.parent = w.id
                     AND (c.finished_at IS NULL OR c.finished_at > ?1 OR (w.state = 4 AND c.state > 4))))
             LIMIT ?2",
            [cutoff.0, count(limit)],
            |row| Ok((WorkId(row.get(0)?), row.get(1)?, row.get(2)?)),
        )?;
        for &(id, tagged, linked) in &old {
            if tagged {
                self.untag(id)?;
            }
            if linked {
                self.execute("DELETE FROM workhive_edges WHERE parent = ?1 OR child = ?1", [id.0])?;
            }
            self.execute("DELETE FROM workhive_work WHERE id = ?1", [id.0])?;
        }
        Ok(old.into_iter().map(|(id, ..)| id).collect())
    }
}

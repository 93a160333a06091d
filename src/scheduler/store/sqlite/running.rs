//! The methods of `RunningTx` in SQLite's SQL.

use std::collections::HashMap;

use async_trait::async_trait;
use rusqlite::Row;

use super::rows::text;
use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{ISOLATED_FROM_LOSSES, NodeId, WorkId};
use crate::scheduler::store::filter::NodeFilter;
use crate::scheduler::store::running::{IS_FORMAT_1, RunningTx};

#[async_trait]
impl RunningTx for SqliteTx<'_> {
    async fn add_stopping(&mut self, ids: &[WorkId]) -> Result<()> {
        let sql = format!(
            "INSERT OR IGNORE INTO workhive_stopping (id, token, node, kind, key)
             SELECT id, token, node, kind, key FROM workhive_work
             WHERE id IN (SELECT value FROM json_each(?1))
               AND node NOT IN (SELECT id FROM workhive_nodes WHERE {IS_FORMAT_1})"
        );
        self.execute(&sql, [to_json(&ids)]).map(drop)
    }

    async fn remove_stopping(&mut self, attempts: &[(WorkId, i64)]) -> Result<()> {
        let sql = "DELETE FROM workhive_stopping
                   WHERE (id, token) IN (SELECT value ->> 0, value ->> 1 FROM json_each(?1))";
        self.execute(sql, [to_json(&attempts)]).map(drop)
    }

    async fn remove_stopping_on(&mut self, nodes: NodeFilter) -> Result<Vec<WorkId>> {
        let read = |row: &Row<'_>| row.get(0).map(WorkId);
        match nodes {
            NodeFilter::Node(node) => self.all(
                "DELETE FROM workhive_stopping WHERE node = ?1 RETURNING id",
                [node.0],
                read,
            ),
            NodeFilter::Lapsed => {
                let sql = "DELETE FROM workhive_stopping
                           WHERE node NOT IN (SELECT id FROM workhive_nodes WHERE lease_until > ?1)
                           RETURNING id";
                self.all(sql, [self.now.0], read)
            }
        }
    }

    async fn list_stopping(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>> {
        let sql = "SELECT id, token FROM workhive_stopping WHERE node = ?1";
        self.all(sql, [node.0], |row| Ok((WorkId(row.get(0)?), row.get(1)?)))
    }

    async fn count_running(&mut self, kind: &str) -> Result<usize> {
        let sql = "SELECT count(*) + (SELECT count(*) FROM workhive_stopping WHERE kind = ?1)
                   FROM workhive_work INDEXED BY workhive_running
                   WHERE state = 3 AND kind = ?1";
        Ok(self.first(sql, [kind], |row| row.get::<_, u32>(0))?.unwrap_or_default() as usize)
    }

    async fn count_running_by_key(&mut self, kind: &str) -> Result<HashMap<String, usize>> {
        let sql = "SELECT key, count(*) FROM (
                       SELECT key FROM workhive_work INDEXED BY workhive_running
                       WHERE state = 3 AND kind = ?1
                       UNION ALL
                       SELECT key FROM workhive_stopping WHERE kind = ?1)
                   WHERE key IS NOT NULL GROUP BY key";
        let read =
            |row: &Row<'_>| Ok((text(row, 0)?.unwrap_or_default(), row.get::<_, u32>(1)? as usize));
        Ok(self.all(sql, [kind], read)?.into_iter().collect())
    }

    async fn isolating_nodes(&mut self) -> Result<Vec<NodeId>> {
        let sql = "SELECT node FROM workhive_work INDEXED BY workhive_running
                   WHERE state = 3 AND losses >= ?1 AND node IS NOT NULL";
        self.all(sql, [ISOLATED_FROM_LOSSES], |row| row.get(0).map(NodeId))
    }
}

//! The methods of `RunningTx` in PostgreSQL's SQL. `@` stands for the schema.
//!
//! Each count is one statement, so it sees a cancelled attempt as either running or stopping.

use std::collections::HashMap;

use async_trait::async_trait;
use sqlx::Row;

use super::batches::column;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{ISOLATED_FROM_LOSSES, NodeId, WorkId};
use crate::scheduler::store::filter::NodeFilter;
use crate::scheduler::store::running::{IS_FORMAT_1, RunningTx};

#[async_trait]
impl RunningTx for PgTx<'_> {
    async fn add_stopping(&mut self, ids: &[WorkId]) -> Result<()> {
        let insert = self.sql(&format!(
            "INSERT INTO @.workhive_stopping (id, token, node, kind, key)
             SELECT id, token, node, kind, key FROM @.workhive_work
             WHERE id = ANY ($1) AND node NOT IN (SELECT id FROM @.workhive_nodes WHERE {IS_FORMAT_1})
             ON CONFLICT DO NOTHING"
        ));
        self.execute(insert.bind(column(ids, |id| id.0))).await
    }

    async fn remove_stopping(&mut self, attempts: &[(WorkId, i64)]) -> Result<()> {
        let delete = self
            .sql("DELETE FROM @.workhive_stopping WHERE (id, token) IN (SELECT * FROM unnest($1, $2))")
            .bind(column(attempts, |(id, _)| id.0))
            .bind(column(attempts, |(_, token)| *token));
        self.execute(delete).await
    }

    async fn remove_stopping_on(&mut self, nodes: NodeFilter) -> Result<Vec<WorkId>> {
        let delete = match nodes {
            NodeFilter::Node(node) => {
                self.cached("DELETE FROM @.workhive_stopping WHERE node = $1 RETURNING id").bind(node.0)
            }
            // A frozen process may hold a row's lock. The next rescue finds the rows that are
            // skipped now.
            NodeFilter::Lapsed => self.sql(
                "DELETE FROM @.workhive_stopping WHERE ctid = ANY (ARRAY(
                     SELECT ctid FROM @.workhive_stopping
                     WHERE node NOT IN (SELECT id FROM @.workhive_nodes WHERE lease_until > @.workhive_now())
                     FOR UPDATE SKIP LOCKED))
                 RETURNING id",
            ),
        };
        self.read(delete, |row| row.try_get(0).map(WorkId)).await
    }

    async fn list_stopping(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>> {
        self.apply_limits().await?;
        let select = self.cached("SELECT id, token FROM @.workhive_stopping WHERE node = $1");
        self.read(select.bind(node.0), |row| Ok((WorkId(row.try_get(0)?), row.try_get(1)?))).await
    }

    async fn count_running(&mut self, kind: &str) -> Result<usize> {
        let running = self.sql(
            "SELECT count(*) + (SELECT count(*) FROM @.workhive_stopping WHERE kind = $1)
             FROM @.workhive_work
             WHERE state = 3 AND hashtext(kind) = hashtext($1) AND kind = $1",
        );
        Ok(self.value::<i64>(running.bind(kind)).await?.unwrap_or_default() as usize)
    }

    async fn count_running_by_key(&mut self, kind: &str) -> Result<HashMap<String, usize>> {
        let running = self.cached("SELECT * FROM @.workhive_running_keys($1)").bind(kind);
        let counts =
            self.read(running, |row| Ok((row.try_get(0)?, row.try_get::<i64, _>(1)? as usize)));
        Ok(counts.await?.into_iter().collect())
    }

    async fn isolating_nodes(&mut self) -> Result<Vec<NodeId>> {
        let select = self
            .sql("SELECT node FROM @.workhive_work WHERE state = 3 AND losses >= $1 AND node IS NOT NULL")
            .bind(i64::from(ISOLATED_FROM_LOSSES));
        self.read(select, |row| row.try_get(0).map(NodeId)).await
    }
}

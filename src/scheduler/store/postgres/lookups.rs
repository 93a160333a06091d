//! The methods of `Lookups` in PostgreSQL's SQL. `@` stands for the schema.

use async_trait::async_trait;
use sqlx::Row;

use super::batches::column;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{WorkId, WorkState};
use crate::scheduler::store::columns::decode_tags;
use crate::scheduler::store::lookups::{Labels, Lookups, OpenParent};

#[async_trait]
impl Lookups for PgTx<'_> {
    async fn ended(&mut self, ids: &[WorkId]) -> Result<Vec<(WorkId, bool)>> {
        let select = self.sql(
            "SELECT i.id, coalesce(w.state = 4, false)
             FROM unnest($1) i (id) LEFT JOIN @.workhive_work w ON w.id = i.id
             WHERE coalesce(w.state, 4) >= 4",
        );
        let select = select.bind(column(ids, |id| id.0));
        self.read(select, |row| Ok((WorkId(row.try_get(0)?), row.try_get(1)?))).await
    }

    async fn labels(&mut self, ids: &[WorkId]) -> Result<Vec<Labels>> {
        let select =
            self.sql("SELECT id, kind, state, name, tags FROM @.workhive_work WHERE id = ANY ($1)");
        self.read(select.bind(column(ids, |id| id.0)), |row| {
            Ok(Labels {
                id: WorkId(row.try_get(0)?),
                kind: row.try_get(1)?,
                state: WorkState::from_code(row.try_get(2)?),
                name: row.try_get(3)?,
                tags: decode_tags(row.try_get(4)?),
            })
        })
        .await
    }

    async fn open_parents(&mut self, children: &[WorkId]) -> Result<Vec<OpenParent>> {
        // `OFFSET 0` keeps the subquery from becoming a join, which could scan the whole table.
        let select = self.sql(
            "SELECT e.parent, e.child, coalesce(p.state < 4, false)
             FROM @.workhive_edges e LEFT JOIN LATERAL (
                 SELECT state FROM @.workhive_work WHERE id = e.parent OFFSET 0) p ON true
             WHERE e.child = ANY ($1) AND p.state IS DISTINCT FROM 4
             ORDER BY e.parent",
        );
        self.read(select.bind(column(children, |id| id.0)), |row| {
            let (id, child) = (WorkId(row.try_get(0)?), WorkId(row.try_get(1)?));
            Ok(OpenParent { id, child, is_unfinished: row.try_get(2)? })
        })
        .await
    }
}

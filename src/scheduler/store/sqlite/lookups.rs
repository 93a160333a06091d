//! The methods of `Lookups` in SQLite's SQL.

use async_trait::async_trait;

use super::rows::text;
use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{WorkId, WorkState};
use crate::scheduler::store::columns::decode_tags;
use crate::scheduler::store::lookups::{Labels, Lookups, OpenParent};

#[async_trait]
impl Lookups for SqliteTx<'_> {
    async fn ended(&mut self, ids: &[WorkId]) -> Result<Vec<(WorkId, bool)>> {
        let sql = "SELECT i.value, w.state IS 4
                   FROM json_each(?1) i LEFT JOIN workhive_work w ON w.id = i.value
                   WHERE coalesce(w.state, 4) >= 4";
        self.all(sql, [to_json(&ids)], |row| Ok((WorkId(row.get(0)?), row.get(1)?)))
    }

    async fn labels(&mut self, ids: &[WorkId]) -> Result<Vec<Labels>> {
        let sql = "SELECT w.id, w.kind, w.state, w.name, w.tags
                   FROM json_each(?1) i CROSS JOIN workhive_work w ON w.id = i.value";
        self.all(sql, [to_json(&ids)], |row| {
            Ok(Labels {
                id: WorkId(row.get(0)?),
                kind: text(row, 1)?.unwrap_or_default(),
                state: WorkState::from_code(row.get(2)?),
                name: text(row, 3)?,
                tags: decode_tags(text(row, 4)?),
            })
        })
    }

    async fn open_parents(&mut self, children: &[WorkId]) -> Result<Vec<OpenParent>> {
        let sql = "SELECT e.parent, e.child, coalesce(p.state, 4) < 4
                   FROM workhive_edges e LEFT JOIN workhive_work p ON p.id = e.parent
                   WHERE e.child IN (SELECT value FROM json_each(?1)) AND p.state IS NOT 4
                   ORDER BY +e.parent";
        self.all(sql, [to_json(&children)], |row| {
            let (id, child) = (WorkId(row.get(0)?), WorkId(row.get(1)?));
            Ok(OpenParent { id, child, is_unfinished: row.get(2)? })
        })
    }
}

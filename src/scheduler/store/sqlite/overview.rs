//! The methods of `OverviewTx` in SQLite's SQL.

use async_trait::async_trait;
use rusqlite::params;

use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{NodeId, WorkId};
use crate::scheduler::store::columns::{Edge, count};
use crate::scheduler::store::overview::OverviewTx;
#[cfg(feature = "console")]
use crate::scheduler::{
    model::Time,
    store::{by_state::ByState, overview::Tally},
};

#[async_trait]
impl OverviewTx for SqliteTx<'_> {
    async fn edges_around(&mut self, ids: &[WorkId], limit: usize) -> Result<Vec<Edge>> {
        let sql = "SELECT * FROM (SELECT e.parent, child FROM json_each(?1) i
                                  CROSS JOIN workhive_edges e ON child = i.value LIMIT ?2)
                   UNION ALL
                   SELECT * FROM (SELECT e.parent, child FROM json_each(?1) i
                                  CROSS JOIN workhive_edges e ON e.parent = i.value LIMIT ?2)";
        self.all(sql, params![to_json(&ids), count(limit)], |row| {
            Ok(Edge { parent: WorkId(row.get(0)?), child: WorkId(row.get(1)?) })
        })
    }

    async fn running_by_node(&mut self) -> Result<Vec<(NodeId, usize)>> {
        let sql = "SELECT node, count(*) FROM workhive_work INDEXED BY workhive_running
                   WHERE state = 3 AND node IS NOT NULL GROUP BY node";
        self.all(sql, [], |row| Ok((NodeId(row.get(0)?), row.get::<_, i64>(1)? as usize)))
    }

    #[cfg(feature = "console")]
    async fn running_by_kind(&mut self) -> Result<Vec<(String, usize)>> {
        let sql = "SELECT kind, count(*) FROM workhive_work INDEXED BY workhive_running
                   WHERE state = 3 GROUP BY kind";
        self.all(sql, [], |row| Ok((row.get(0)?, row.get::<_, i64>(1)? as usize)))
    }

    #[cfg(feature = "console")]
    async fn stored_kinds(&mut self) -> Result<Vec<String>> {
        Ok(self.groups(&ByState::everything())?.into_iter().map(|(_, kind)| kind).collect())
    }

    #[cfg(feature = "console")]
    async fn tally(
        &mut self,
        from: Time,
        to: Time,
        width: i64,
        limit: usize,
    ) -> Result<Vec<Tally>> {
        let sql = "SELECT finished_at / ?3 * ?3 AS start, count(*), sum(state = 4), sum(state = 5),
                          count(waited), coalesce(sum(waited), 0), coalesce(max(waited), 0)
                   FROM (SELECT finished_at, state,
                                CASE WHEN state < 6 THEN max(started_at - run_at, 0) END AS waited
                         FROM workhive_work INDEXED BY workhive_finished
                         WHERE finished_at >= ?1 AND finished_at < ?2
                         ORDER BY finished_at DESC LIMIT ?4)
                   GROUP BY start ORDER BY start";
        self.all(sql, [from.0, to.0, width, count(limit)], |row| Tally::read(|at| row.get(at)))
    }
}

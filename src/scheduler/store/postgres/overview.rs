//! The methods of `OverviewTx` in PostgreSQL's SQL. `@` stands for the schema.

use async_trait::async_trait;
use sqlx::Row;

use super::batches::column;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{NodeId, WorkId};
use crate::scheduler::store::columns::{Edge, count};
use crate::scheduler::store::overview::OverviewTx;
#[cfg(feature = "console")]
use crate::scheduler::{model::Time, store::overview::Tally};

#[async_trait]
impl OverviewTx for PgTx<'_> {
    async fn edges_around(&mut self, ids: &[WorkId], limit: usize) -> Result<Vec<Edge>> {
        self.prefer_index_order().await?;
        let select = self.sql(
            "(SELECT parent, child FROM @.workhive_edges WHERE child = ANY ($1) LIMIT $2)
             UNION ALL
             (SELECT parent, child FROM @.workhive_edges WHERE parent = ANY ($1) LIMIT $2)",
        );
        self.read(select.bind(column(ids, |id| id.0)).bind(count(limit)), |row| {
            Ok(Edge { parent: WorkId(row.try_get(0)?), child: WorkId(row.try_get(1)?) })
        })
        .await
    }

    async fn running_by_node(&mut self) -> Result<Vec<(NodeId, usize)>> {
        self.prefer_index_order().await?;
        let select = self.sql(
            "SELECT node, count(*) FROM @.workhive_work
             WHERE state = 3 AND node IS NOT NULL GROUP BY node",
        );
        self.read(select, |row| Ok((NodeId(row.try_get(0)?), row.try_get::<i64, _>(1)? as usize)))
            .await
    }

    #[cfg(feature = "console")]
    async fn running_by_kind(&mut self) -> Result<Vec<(String, usize)>> {
        self.prefer_index_order().await?;
        let select =
            self.sql("SELECT kind, count(*) FROM @.workhive_work WHERE state = 3 GROUP BY kind");
        self.read(select, |row| Ok((row.try_get(0)?, row.try_get::<i64, _>(1)? as usize))).await
    }

    #[cfg(feature = "console")]
    async fn stored_kinds(&mut self) -> Result<Vec<String>> {
        self.prefer_index_order().await?;
        let select = self.sql(
            "SELECT kind FROM @.workhive_groups('{0, 1, 2, 4, 5, 6}', '{}')
             UNION SELECT kind FROM @.workhive_work WHERE state = 3",
        );
        self.read(select, |row| row.try_get(0)).await
    }

    #[cfg(feature = "console")]
    async fn tally(
        &mut self,
        from: Time,
        to: Time,
        width: i64,
        limit: usize,
    ) -> Result<Vec<Tally>> {
        self.prefer_index_order().await?;
        let select = self.sql(
            "SELECT finished_at / $3 * $3 AS start, count(*),
                    count(*) FILTER (WHERE state = 4), count(*) FILTER (WHERE state = 5),
                    count(waited), coalesce(sum(waited), 0)::bigint, coalesce(max(waited), 0)
             FROM (SELECT finished_at, state,
                          CASE WHEN state < 6 AND started_at IS NOT NULL
                               THEN greatest(started_at - run_at, 0) END AS waited
                   FROM @.workhive_work WHERE finished_at >= $1 AND finished_at < $2
                   ORDER BY finished_at DESC LIMIT $4) latest
             GROUP BY start ORDER BY start",
        );
        let select = select.bind(from.0).bind(to.0).bind(width).bind(count(limit));
        self.read(select, |row| Tally::read(|at| row.try_get(at))).await
    }
}

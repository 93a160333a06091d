//! Pages and counts by state and kind, which the SQL functions `workhive_page` and `workhive_count`
//! read from the indexes. See [`ByState`].

use sqlx::Row;

use super::connection::Statement;
use super::rows::read_record;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Record, WorkId, WorkState};
use crate::scheduler::store::by_state::ByState;
use crate::scheduler::store::columns::{RECORD_COLUMNS, count};
use crate::scheduler::store::filter::Filter;
use crate::scheduler::store::tx::Tx;

const PAGE: &str = "SELECT * FROM @.workhive_page($1, $2, $3, $4, $5, $6)";

impl PgTx<'_> {
    /// The records that `filter` chooses, of which `by_state` was made.
    pub(super) async fn find_by_state(
        &mut self,
        filter: &Filter,
        mut by_state: ByState<'_>,
    ) -> Result<Vec<Record>> {
        let limit = filter.limit.unwrap_or(usize::MAX);
        if !filter.lock {
            let sql = format!(
                "SELECT {RECORD_COLUMNS} FROM @.workhive_work
                 WHERE id = ANY (ARRAY({PAGE})) ORDER BY id {}",
                filter.direction()
            );
            return self.read(self.page(&sql, &by_state, filter, limit), read_record).await;
        }

        self.atomic().await?;
        // Work can leave its state before it is locked. A short page would say that there is no
        // more, so later work takes its place.
        let mut records = Vec::new();
        loop {
            let wanted = limit - records.len();
            let page = self.page(PAGE, &by_state, filter, wanted);
            let ids = self.read(page, |row| row.try_get(0).map(WorkId)).await?;
            let Some(&last) = ids.last() else { return Ok(records) };
            let is_last_page = ids.len() < wanted;
            records.extend(self.find(&Filter { ids: Some(ids), ..filter.clone() }).await?);
            if is_last_page || records.len() == limit {
                return Ok(records);
            }
            *(if filter.newest_first { &mut by_state.before } else { &mut by_state.after }) =
                last.0;
        }
    }

    /// Counts the work that `filter` chooses. A state can be listed once for each of its kinds.
    pub(super) async fn count_by_state(
        &mut self,
        filter: &ByState<'_>,
    ) -> Result<Vec<(WorkState, usize)>> {
        let counts = self.choosing("SELECT * FROM @.workhive_count($1, $2, $3, $4)", filter);
        self.read(counts, |row| {
            Ok((WorkState::from_code(row.try_get(0)?), row.try_get::<i64, _>(1)? as usize))
        })
        .await
    }

    fn page(&self, sql: &str, by_state: &ByState<'_>, filter: &Filter, limit: usize) -> Statement {
        self.choosing(sql, by_state).bind(filter.newest_first).bind(count(limit))
    }

    /// Binds the first four parameters, which both functions share.
    fn choosing(&self, sql: &str, filter: &ByState<'_>) -> Statement {
        self.sql(sql)
            .bind(&filter.states)
            .bind(&filter.kinds)
            .bind(filter.after)
            .bind(filter.before)
    }
}

//! Pages that are merged from several ranges of an index, and counts by state and kind. See
//! [`ByState`].

use rusqlite::{Params, params};

use super::rows::read_record;
use super::session::SqliteTx;
use crate::scheduler::model::error::{Result, ResultExt};
use crate::scheduler::model::{Record, WorkId, WorkState};
use crate::scheduler::store::by_state::ByState;
use crate::scheduler::store::columns::RECORD_COLUMNS;
use crate::scheduler::store::filter::Filter;

/// The work of state `?1` and kind `?2` whose ids lie between `?3` and `?4`.
const GROUP: &str = "workhive_work INDEXED BY workhive_by_state
                     WHERE state <> 3 AND state = ?1 AND kind = ?2 AND id > ?3 AND id < ?4";

/// The same for running work.
const RUNNING_GROUP: &str = "workhive_work INDEXED BY workhive_running
                             WHERE state = 3 AND kind = ?2 AND id > ?3 AND id < ?4";

impl SqliteTx<'_> {
    /// The records that `filter` chooses, or `None` if one statement reads them as cheaply.
    pub(super) fn find_merged(&self, filter: &Filter) -> Result<Option<Vec<Record>>> {
        let mut page = FirstIds::new(filter);
        if let Some(by_state) = ByState::of(filter).filter(|by_state| !by_state.matches_all()) {
            for (state, kind) in self.groups(&by_state)? {
                let sql =
                    format!("SELECT id FROM {} ORDER BY id {}", group(state), filter.direction());
                page.add(self.ids(
                    &sql,
                    params![state, kind, page.after, page.before],
                    page.limit,
                )?);
            }
        } else if filter.tags.len() > 1 && filter.ids.is_none() && filter.names.is_empty() {
            let (mut one_tag, order) =
                (filter.clone(), format!("ORDER BY {{id}} {}", filter.direction()));
            for tag in &filter.tags {
                one_tag.tags = vec![tag.clone()];
                (one_tag.after, one_tag.before) =
                    (Some(WorkId(page.after)), Some(WorkId(page.before)));
                page.add(self.select("id", &one_tag, &order, |row| row.get(0))?);
            }
        } else {
            return Ok(None);
        }
        let sql = format!("SELECT {RECORD_COLUMNS} FROM workhive_work WHERE id = ?1");
        let mut select = self.connection.prepare_cached(&sql).store_err()?;
        let records = page.finish().into_iter().map(|id| select.query_row([id], read_record));
        records.collect::<rusqlite::Result<_>>().store_err().map(Some)
    }

    /// Counts the work that `filter` chooses. A state is listed once for each of its kinds.
    pub(super) fn count_by_state(&self, filter: &ByState<'_>) -> Result<Vec<(WorkState, usize)>> {
        let mut counts = Vec::new();
        for (state, kind) in self.groups(filter)? {
            let sql = format!("SELECT count(*) FROM {}", group(state));
            let values = params![state, kind, filter.after, filter.before];
            let count = self.first(&sql, values, |row| row.get::<_, i64>(0))?.unwrap_or_default();
            counts.extend((count > 0).then(|| (WorkState::from_code(state), count as usize)));
        }
        Ok(counts)
    }

    /// Each state of `filter` with each of its kinds, or else with each kind that has work in that
    /// state.
    pub(super) fn groups(&self, filter: &ByState<'_>) -> Result<Vec<(i16, String)>> {
        let mut groups = Vec::new();
        for &state in &filter.states {
            if !filter.kinds.is_empty() {
                groups.extend(filter.kinds.iter().map(|&kind| (state, kind.to_owned())));
                continue;
            }
            let next_kind = if state == WorkState::Running.code() {
                "SELECT kind FROM workhive_work INDEXED BY workhive_running
                 WHERE state = 3 AND kind > ?2 ORDER BY kind LIMIT 1"
            } else {
                "SELECT kind FROM workhive_work INDEXED BY workhive_by_state
                 WHERE state <> 3 AND state = ?1 AND kind > ?2 ORDER BY kind LIMIT 1"
            };
            let mut last = String::new();
            while let Some(kind) = self.first(next_kind, params![state, last], |row| row.get(0))? {
                last = kind;
                groups.push((state, last.clone()));
            }
        }
        Ok(groups)
    }

    /// The first `limit` ids that `sql` selects. The statement has no `LIMIT` parameter, because
    /// SQLite would plan it again for each value.
    fn ids(&self, sql: &str, params: impl Params, limit: usize) -> Result<Vec<i64>> {
        let mut select = self.connection.prepare_cached(sql).store_err()?;
        let ids = select.query_map(params, |row| row.get(0)).store_err()?;
        ids.take(limit).collect::<rusqlite::Result<_>>().store_err()
    }
}

fn group(state: i16) -> &'static str {
    if state == WorkState::Running.code() { RUNNING_GROUP } else { GROUP }
}

/// The first ids of several lists, in the order of a filter.
struct FirstIds {
    ids: Vec<i64>,
    limit: usize,
    newest_first: bool,
    /// Only an id between `after` and `before` can still be among the first.
    after: i64,
    before: i64,
}

impl FirstIds {
    fn new(filter: &Filter) -> Self {
        let ((after, before), limit) = (filter.id_range(), filter.limit.unwrap_or(usize::MAX));
        Self { ids: Vec::new(), limit, newest_first: filter.newest_first, after, before }
    }

    fn add(&mut self, ids: Vec<i64>) {
        self.ids.extend(ids);
        if self.ids.len() < self.limit {
            return;
        }
        self.trim();
        if let Some(&last) = self.ids.last().filter(|_| self.ids.len() == self.limit) {
            *(if self.newest_first { &mut self.after } else { &mut self.before }) = last;
        }
    }

    fn trim(&mut self) {
        self.ids
            .sort_by(|one, other| if self.newest_first { other.cmp(one) } else { one.cmp(other) });
        self.ids.dedup();
        self.ids.truncate(self.limit);
    }

    fn finish(mut self) -> Vec<i64> {
        self.trim();
        self.ids
    }
}

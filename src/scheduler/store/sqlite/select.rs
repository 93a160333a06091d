//! A filter as a statement in SQLite's SQL.

use rusqlite::{Row, params_from_iter};

use super::session::SqliteTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::store::columns::{codes, count};
use crate::scheduler::store::filter::Filter;

impl SqliteTx<'_> {
    /// Reads `columns` of the work that `filter` chooses. `arrangement` orders or groups it, with
    /// `{id}` for the id.
    pub(super) fn select<T>(
        &self,
        columns: &str,
        filter: &Filter,
        arrangement: &str,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        // The time and the range of ids are bound as parameters, so that the statement's text repeats
        // and stays cached.
        let leased = "SELECT id FROM workhive_nodes WHERE lease_until > CAST(?1 AS INTEGER)";
        let mut conditions = filter.common_conditions(leased);
        if !filter.states.is_empty() {
            conditions.push(format!("state IN ({})", codes(&filter.states)));
        }
        conditions.extend(filter.periodic.then(|| r#"instr(spec, '"cadence":') > 0"#.to_owned()));
        let mut values = vec![self.now.0.to_string(), filter.limit.map_or(-1, count).to_string()];
        let has_names = !filter.names.is_empty();
        // Name the index, since SQLite would otherwise scan the table to avoid a sort.
        let (source, id) = match filter {
            Filter { running_on: Some(_), .. } => {
                ("workhive_work INDEXED BY workhive_running", "id")
            }
            Filter { owned_by: Some(_), .. } => ("workhive_work INDEXED BY workhive_owned", "id"),
            Filter { tails: true, .. } if has_names => {
                ("workhive_work INDEXED BY workhive_tails", "id")
            }
            _ if has_names => ("workhive_work INDEXED BY workhive_named", "id"),
            Filter { ids: None, periodic: true, .. } => {
                ("workhive_work INDEXED BY workhive_periodic", "id")
            }
            Filter { ids: None, .. } if filter.tags.len() == 1 => (BY_TAG, "tagged"),
            _ => ("workhive_work", "id"),
        };
        let has_tag = match source {
            BY_TAG => "tag {}",
            // Few rows have the ids or names, and many may have the tag.
            _ if has_names || filter.ids.is_some() => {
                "EXISTS (SELECT 1 FROM workhive_tags t WHERE t.id = workhive_work.id AND tag {})"
            }
            _ => "id IN (SELECT id FROM workhive_tags WHERE tag {})",
        };
        let ids = filter.ids.as_ref().map(|ids| (AMONG, to_json(ids)));
        let after = filter.after.map(|id| ("> CAST(?# AS INTEGER)", id.to_string()));
        let before = filter.before.map(|id| ("< CAST(?# AS INTEGER)", id.to_string()));
        for (condition, test) in [
            ("id {}", ids),
            (has_tag, any_of(&filter.tags)),
            ("+kind {}", any_of(&filter.kinds)),
            ("name IS NOT NULL AND name {}", any_of(&filter.names)),
            ("{id} {}", after),
            ("{id} {}", before),
        ] {
            if let Some((test, value)) = test {
                values.push(value);
                let test = test.replace('#', &values.len().to_string());
                conditions.push(condition.replace("{}", &test));
            }
        }
        let conditions = conditions.join(" AND ");
        let sql =
            format!("SELECT {columns} FROM {source} WHERE {conditions} {arrangement} LIMIT ?2");
        self.all(&sql.replace("{id}", id), params_from_iter(values), read)
    }
}

/// A tag's rows are indexed in the order of their ids, so a query with a limit stops early.
const BY_TAG: &str =
    "(SELECT tag, id AS tagged FROM workhive_tags) CROSS JOIN workhive_work ON id = tagged";

const AMONG: &str = "IN (SELECT value FROM json_each(?#))";

/// The SQL comparison that matches any of `texts`, and the value to bind. `#` stands for the
/// parameter's number.
fn any_of(texts: &[String]) -> Option<(&'static str, String)> {
    match texts {
        [] => None,
        [text] => Some(("= ?#", text.clone())),
        _ => Some((AMONG, to_json(&texts))),
    }
}

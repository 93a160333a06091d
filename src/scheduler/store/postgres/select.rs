//! A filter as a statement in PostgreSQL's SQL.

use super::batches::column;
use super::connection::Statement;
use super::session::PgTx;
use super::tags;
use crate::scheduler::store::columns::codes;
use crate::scheduler::store::filter::Filter;

impl PgTx<'_> {
    /// Reads `columns` of the work that `filter` chooses. `rest` ends the statement, and its
    /// parameters begin at `$7`. `by_tag` has the statement use the index of tags.
    pub(super) fn select(
        &self,
        columns: &str,
        filter: &Filter,
        by_tag: bool,
        rest: &str,
    ) -> Statement {
        let mut conditions = filter.common_conditions(
            "SELECT id FROM @.workhive_nodes WHERE lease_until > @.workhive_now()",
        );
        if !filter.states.is_empty() {
            let states = codes(&filter.states);
            // A subquery hides the states from the planner. With old statistics it could take them
            // for rare, and read all their work to find a few ids or names.
            conditions.push(if filter.ids.is_some() || !filter.names.is_empty() {
                format!("state = ANY (ARRAY(SELECT unnest('{{{states}}}'::smallint[])))")
            } else {
                format!("state IN ({states})")
            });
        }
        let optional = [
            (filter.ids.is_some(), "id = ANY ($1)"),
            (!filter.kinds.is_empty(), "kind = ANY ($2)"),
            (!filter.names.is_empty(), "name = ANY ($3)"),
            // `coalesce` has the planner take the tags for common. Rare tags come with `by_tag`.
            (!filter.tags.is_empty(), "coalesce(tags::jsonb @> ANY ($4::jsonb[]), false)"),
            (filter.periodic, r#"strpos(spec, '"cadence":') > 0"#),
            (filter.after.is_some(), "id > $5"),
            (filter.before.is_some(), "id < $6"),
        ];
        conditions.extend(
            optional
                .into_iter()
                .filter(|(applies, _)| *applies)
                .map(|(_, condition)| condition.to_owned()),
        );
        conditions.extend(by_tag.then(|| tags::index_condition("$4")));
        let conditions = conditions.join(" AND ");
        self.sql(&format!("SELECT {columns} FROM @.workhive_work WHERE {conditions} {rest}"))
            .bind(filter.ids.as_deref().map(|ids| column(ids, |id| id.0)))
            .bind(&filter.kinds)
            .bind(&filter.names)
            .bind(tags::as_json(filter))
            .bind(filter.after.map(|id| id.0))
            .bind(filter.before.map(|id| id.0))
    }
}

//! Finding work by its tags, through the index `workhive_by_tag`.
//!
//! The index has hashes of the tags, so it narrows a search and the tags themselves decide. It
//! cannot give work in the order of its ids: a search through it reads all the work that has a tag.

use super::batches::column;
use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::text::to_json;
use crate::scheduler::store::filter::Filter;

/// A page of a tag that this much work has is read in the order of the ids, without the index.
const COMMON_TAG: i64 = 10_000;

/// The condition that the index can answer. `parameter` is bound to [`as_json`].
pub(super) fn index_condition(parameter: &str) -> String {
    let has_key = |number| {
        format!(
            "@.workhive_tag_keys(tags) && ARRAY(
                 SELECT (@.workhive_tag_keys(tag))[{number}] FROM unnest({parameter}) tag)"
        )
    };
    format!("tags IS NOT NULL AND {} AND {}", has_key(1), has_key(2))
}

/// Each of the filter's tags, as the column `tags` would hold it alone.
pub(super) fn as_json(filter: &Filter) -> Vec<String> {
    column(&filter.tags, |tag| to_json(&[tag]))
}

/// Whether tags are the narrowest of the filter's conditions.
pub(super) fn chooses_by_tag(filter: &Filter) -> bool {
    !filter.tags.is_empty() && filter.ids.is_none() && filter.names.is_empty()
}

impl PgTx<'_> {
    /// Whether the records of `filter` are best found through the index. The planner cannot tell,
    /// since it keeps no statistics for a partial index.
    pub(super) async fn suits_tag_index(&mut self, filter: &Filter) -> Result<bool> {
        if !chooses_by_tag(filter) || filter.limit.is_none() {
            return Ok(chooses_by_tag(filter));
        }
        let is_rare = self.sql(&format!(
            "SELECT count(*) < {COMMON_TAG}
             FROM (SELECT FROM @.workhive_work WHERE {} LIMIT {COMMON_TAG}) tagged",
            index_condition("$1")
        ));
        Ok(self.value(is_rare.bind(as_json(filter))).await? == Some(true))
    }
}

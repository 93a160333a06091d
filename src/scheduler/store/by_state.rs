//! Filters that the indexes on state and kind answer without reading any other row.
//!
//! `workhive_by_state` holds the work of each state and kind, a *group*, in the order of its ids. A
//! page is the first ids of all the groups that the filter chooses, merged. Each group is read only
//! as far as it can still contribute, so the size of the table does not matter. Running work is not
//! in that index. There is little of it, and all of it is read from `workhive_running`.

use super::filter::Filter;
use crate::scheduler::model::WorkState;

/// A [`Filter`] that chooses by nothing but states, kinds and a range of ids.
pub(super) struct ByState<'a> {
    /// The codes of the states, each once. Empty if no state can match.
    pub(super) states: Vec<i16>,
    /// Each once. An empty list matches all.
    pub(super) kinds: Vec<&'a str>,
    /// The ids lie strictly between `after` and `before`.
    pub(super) after: i64,
    pub(super) before: i64,
}

impl<'a> ByState<'a> {
    /// Returns `None` if `filter` has any other condition.
    pub(super) fn of(filter: &'a Filter) -> Option<Self> {
        // Every field is named, so that a new condition cannot be overlooked.
        let Filter {
            ids: None,
            kinds,
            names,
            tags,
            states,
            unfinished,
            tails: false,
            running_on: None,
            owned_by: None,
            other_owner_than: None,
            periodic: false,
            since: None,
            until: None,
            after: _,
            before: _,
            newest_first: _,
            limit: _,
            lock: _,
            skip_locked: _,
        } = filter
        else {
            return None;
        };
        if !names.is_empty() || !tags.is_empty() {
            return None;
        }
        let states = WorkState::BY_CODE
            .into_iter()
            .filter(|state| states.is_empty() || states.contains(state))
            .filter(|state| !(*unfinished && state.is_finished()));
        let mut kinds: Vec<_> = kinds.iter().map(String::as_str).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let (after, before) = filter.id_range();
        Some(Self { states: states.map(WorkState::code).collect(), kinds, after, before })
    }

    #[cfg(all(feature = "console", feature = "sqlite-store"))]
    pub(super) fn everything() -> Self {
        let states = WorkState::BY_CODE.map(WorkState::code).into();
        Self { states, kinds: Vec::new(), after: i64::MIN, before: i64::MAX }
    }

    /// Whether all work in the range of ids matches. A page is then read from the table itself.
    #[cfg(feature = "sqlite-store")]
    pub(super) fn matches_all(&self) -> bool {
        self.kinds.is_empty() && self.states.len() == WorkState::BY_CODE.len()
    }
}

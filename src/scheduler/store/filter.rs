//! Choosing records.

use super::columns::MAX_BATCH;
use super::lookups::Labels;
use crate::scheduler::model::{NodeId, Time, WorkId, WorkState};

/// Which records to find. A record must meet every condition.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) ids: Option<Vec<WorkId>>,
    // A record must match any one item of each of these four lists. An empty list matches all.
    pub(crate) kinds: Vec<String>,
    pub(crate) names: Vec<String>,
    pub(crate) tags: Vec<String>,
    pub(crate) states: Vec<WorkState>,
    pub(crate) unfinished: bool,
    pub(crate) periodic: bool,
    /// Only work that finished or, if it is unfinished, was stored in `since..until`.
    pub(crate) since: Option<Time>,
    pub(crate) until: Option<Time>,
    /// Only records with `Record::is_tail` set.
    pub(crate) tails: bool,
    pub(crate) running_on: Option<NodeFilter>,
    /// Only the ephemeral work of these nodes. Implies `unfinished`.
    pub(crate) owned_by: Option<NodeFilter>,
    /// Only ephemeral work that belongs to some other node than this.
    pub(crate) other_owner_than: Option<NodeId>,
    /// Only ids above `after` and below `before`.
    pub(crate) after: Option<WorkId>,
    pub(crate) before: Option<WorkId>,
    /// Begins with the highest id. Not for use with `lock`, since rows are locked in rising order.
    pub(crate) newest_first: bool,
    pub(crate) limit: Option<usize>,
    /// Locks the records, so that no other operation changes them until this operation ends.
    #[cfg_attr(not(feature = "postgres-store"), allow(dead_code))]
    pub(crate) lock: bool,
    /// With `lock`, leaves out the records that another transaction has locked.
    #[cfg_attr(not(feature = "postgres-store"), allow(dead_code))]
    pub(crate) skip_locked: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum NodeFilter {
    Node(NodeId),
    /// Any node that has no lease.
    Lapsed,
}

impl Filter {
    pub(crate) fn ids(ids: impl IntoIterator<Item = WorkId>) -> Self {
        Self { ids: Some(ids.into_iter().collect()), ..Self::default() }
    }

    /// See `StoreOp::is_lookup`.
    pub(crate) fn is_lookup(&self) -> bool {
        self.ids.as_ref().is_some_and(|ids| ids.len() <= 10 * MAX_BATCH)
    }

    pub(crate) fn locked(self) -> Self {
        Self { lock: true, ..self }
    }

    pub(crate) fn skipping_locked(self) -> Self {
        Self { skip_locked: true, ..self.locked() }
    }

    /// The ids that match lie strictly between these two.
    pub(super) fn id_range(&self) -> (i64, i64) {
        (self.after.map_or(i64::MIN, |id| id.0), self.before.map_or(i64::MAX, |id| id.0))
    }

    /// The SQL for the order of the ids.
    pub(super) fn direction(&self) -> &'static str {
        if self.newest_first { "DESC" } else { "ASC" }
    }

    /// Whether a query's filter could choose this work, as far as its labels tell. The ids and the
    /// limit are not looked at.
    pub(crate) fn may_match(&self, work: &Labels) -> bool {
        let allows = |texts: &[String], has: &[String]| {
            texts.is_empty() || has.iter().any(|text| texts.contains(text))
        };
        (self.states.is_empty() || self.states.contains(&work.state))
            && self.after.is_none_or(|after| work.id > after)
            && self.before.is_none_or(|before| work.id < before)
            && allows(&self.kinds, std::slice::from_ref(&work.kind))
            && allows(&self.names, work.name.as_slice())
            && allows(&self.tags, &work.tags)
    }

    /// The SQL conditions that are the same in both databases and contain no text from the user.
    /// They are spelled as in the partial indexes, so that the planner can use those. `leased` is a
    /// query for the ids of the nodes that have a lease.
    pub(super) fn common_conditions(&self, leased: &str) -> Vec<String> {
        let node_filter = |column: &str, node_filter| match node_filter {
            NodeFilter::Node(node) => format!("{column} = {}", node.0),
            NodeFilter::Lapsed => format!("{column} IS NOT NULL AND {column} NOT IN ({leased})"),
        };
        let is_all_finished =
            !self.states.is_empty() && self.states.iter().all(|it| it.is_finished());
        // The plain column lets the planner use the index `workhive_finished`.
        let time =
            if is_all_finished { "finished_at" } else { "coalesce(finished_at, created_at)" };
        [
            Some("TRUE".to_owned()),
            (self.unfinished || self.owned_by.is_some()).then(|| "state < 4".to_owned()),
            self.since.map(|since| format!("{time} >= {}", since.0)),
            self.until.map(|until| format!("{time} < {}", until.0)),
            self.tails.then(|| "is_tail".to_owned()),
            self.running_on.map(|node| format!("state = 3 AND {}", node_filter("node", node))),
            self.owned_by.map(|owner| node_filter("owner", owner)),
            self.other_owner_than.map(|node| format!("owner <> {}", node.0)),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

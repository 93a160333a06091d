//! Work that is about to be stored: one request, or the graph of a chain.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::codec::{check_kind, check_name, check_size};
use super::constraints::{Constraint, Constraints, Needs};
use super::debounce::Debounce;
use super::error::{Result, SchedulerError};
use super::expiry::Expiry;
use super::history::Events;
use super::ids::{NodeId, WorkId};
use super::marks::{KeyStage, Marks};
use super::record::{Record, Spec, WorkState};
use super::time::Time;

/// What becomes of expedited work when the quota is used up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutOfQuota {
    /// It is scheduled as ordinary work.
    RunOrdinary,
    /// Scheduling fails with [`OutOfQuota`](crate::scheduler::SchedulerErrorKind::OutOfQuota).
    Refuse,
}

/// What scheduling did, given the work that had the same unique name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// The new work was stored, and nothing was in its way.
    Added,
    /// The existing work was kept, and the new one was not stored.
    Kept,
    /// The existing work was cancelled or had failed, and the new one takes its place.
    Replaced,
    /// The new work comes after the existing one.
    Appended,
    /// The new work was appended to one that had failed or was cancelled, so it has too.
    InheritedFailure,
    /// The existing periodic work took the new settings.
    Updated,
    /// The existing work had not begun, and took the new payload, settings and start.
    Debounced,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UniquePolicy {
    Keep,
    Replace,
    Append,
    AppendOrReplace,
    Update,
    Debounce(Debounce),
}

#[derive(Clone, Debug)]
pub(crate) struct PlannedWork {
    pub(crate) kind: Cow<'static, str>,
    pub(crate) payload: String,
    pub(crate) priority: i8,
    pub(crate) constraints: Constraints,
    pub(crate) tags: BTreeSet<String>,
    pub(crate) key: Option<String>,
    pub(crate) not_before: Time,
    pub(crate) expedited: Option<OutOfQuota>,
    pub(crate) ephemeral: bool,
    pub(crate) spec: Spec,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    pub(crate) items: Vec<PlannedWork>,
    /// Parent and child, as indexes into `items`.
    pub(crate) edges: BTreeSet<(usize, usize)>,
    pub(crate) unique: Option<(String, UniquePolicy)>,
    /// The first error made while building the plan, which [`Plan::check`] reports.
    pub(crate) fault: Option<SchedulerError>,
}

impl PlannedWork {
    fn check(&self, max_payload: usize) -> Result<()> {
        check_kind(&self.kind)?;
        check_size(format_args!("the payload of {:?}", self.kind), &self.payload, max_payload)?;
        self.tags.iter().try_for_each(|tag| check_name("tag", tag))?;
        self.key.iter().try_for_each(|key| check_name("key", key))?;
        for constraint in &self.constraints.0 {
            if let Constraint::Condition(name) = constraint {
                check_name("condition", name)?;
            }
        }
        // The encoded needs are part of an index key, whose size PostgreSQL limits.
        let mut longest = self.needs(NodeId(i64::MAX));
        if self.key.is_some() {
            longest.marks = Marks { key: Some(KeyStage::Listed), isolated: true };
        }
        let needs = longest.encode().len();
        if needs > 2000 {
            let message = format!(
                "the constraints of {:?} take {needs} bytes, and the limit is 2000",
                self.kind
            );
            return Err(SchedulerError::invalid(message));
        }
        if self.spec.timeout.is_zero() {
            return Err(SchedulerError::invalid(format!(
                "the time-out of {:?} must be longer than zero",
                self.kind
            )));
        }
        if self.spec.recurrence.is_some()
            && self.spec.expiry.after.is_some_and(|after| after.0.as_millis() == 0)
        {
            return Err(SchedulerError::invalid(format!(
                "every cycle of {:?} would expire; `expires_after` must be at least 1 ms for \
                 periodic work",
                self.kind
            )));
        }
        self.spec.merger.name().map_or(Ok(()), |name| check_name("merger", name))
    }

    pub(crate) fn expires(&self) -> bool {
        self.spec.expiry != Expiry::default()
    }

    fn needs(&self, node: NodeId) -> Needs {
        Needs {
            constraints: self.constraints.0.clone(),
            process: self.ephemeral.then_some(node),
            marks: Marks { key: self.key.is_some().then_some(KeyStage::Unlisted), isolated: false },
        }
    }

    /// The record of this item, scheduled by `node`, as if it had no parents.
    pub(crate) fn record(&self, node: NodeId, now: Time) -> Result<Record> {
        let mut run_at = now.plus(self.spec.delay).max(self.not_before);
        let mut spec = self.spec.clone();
        match &self.spec.recurrence {
            Some(recurrence) => {
                run_at = recurrence.first(run_at)?;
                (spec.anchor, spec.deadline) = (run_at, spec.expiry.deadline(run_at));
            }
            None => (spec.expiry, spec.deadline) = (Expiry::default(), spec.expiry.deadline(now)),
        }
        let needs = self.needs(node).encode();
        Ok(Record {
            kind: self.kind.to_string(),
            rank: self.priority.into(),
            needs: if self.expires() { Needs::with_format_2(&needs) } else { needs },
            tags: self.tags.iter().cloned().collect(),
            owner: self.ephemeral.then_some(node),
            created_at: now,
            run_at,
            spec: spec.encode(),
            // The store assigns the real id.
            id: WorkId(0),
            state: WorkState::Pending,
            name: None,
            is_tail: false,
            parents_left: 0,
            has_parents: false,
            has_children: false,
            attempt: 0,
            token: 0,
            node: None,
            started_at: None,
            finished_at: None,
            output: None,
            failure: None,
            progress: None,
            checkpoint: None,
            key: self.key.clone(),
            expires_at: spec.deadline,
            losses: 0,
            last_node: None,
            events: Events::default(),
        })
    }
}

impl Plan {
    /// Everything that can be checked without the store.
    pub(crate) fn check(&self, max_payload: usize) -> Result<()> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        if self.items.is_empty() {
            return Err(SchedulerError::invalid("the chain is empty; add work to it first"));
        }
        self.unique.as_ref().map_or(Ok(()), |(name, _)| check_name("unique name", name))?;
        if let Some((name, UniquePolicy::Debounce(rule))) = &self.unique {
            rule.check(name)?;
        }
        self.items.iter().try_for_each(|item| item.check(max_payload))
    }

    /// Whether the plan is a single row to insert, whatever else the store holds.
    pub(crate) fn is_batchable(&self) -> bool {
        let is_simple = |item: &PlannedWork| {
            item.expedited.is_none() && !item.ephemeral && item.spec.recurrence.is_none()
        };
        self.unique.is_none()
            && self.edges.is_empty()
            && matches!(&self.items[..], [item] if is_simple(item))
    }

    /// The indexes of the items, with parents before their children and otherwise as they were
    /// added.
    pub(crate) fn order(&self) -> Result<Vec<usize>> {
        let mut parents_left = vec![0_usize; self.items.len()];
        self.edges.iter().for_each(|&(_, child)| parents_left[child] += 1);
        let roots = (0..self.items.len()).filter(|&index| parents_left[index] == 0);
        let mut ready: BinaryHeap<_> = roots.map(Reverse).collect();
        let mut order = Vec::with_capacity(self.items.len());
        while let Some(Reverse(index)) = ready.pop() {
            order.push(index);
            for &(_, child) in self.edges.range((index, 0)..(index + 1, 0)) {
                parents_left[child] -= 1;
                if parents_left[child] == 0 {
                    ready.push(Reverse(child));
                }
            }
        }
        if order.len() == self.items.len() {
            return Ok(order);
        }
        let stuck = (0..self.items.len()).filter(|&index| parents_left[index] > 0);
        let stuck: Vec<_> = stuck
            .take(8)
            .map(|index| format!("step {index} ({:?})", self.items[index].kind))
            .collect();
        Err(SchedulerError::invalid(format!(
            "the chain has a cycle, so these could never run: {}",
            stuck.join(", ")
        )))
    }

    /// The record of each item, with the plan's edges and unique name applied.
    pub(crate) fn records(&self, node: NodeId, now: Time) -> Result<Vec<Record>> {
        let mut records: Vec<_> =
            self.items.iter().map(|item| item.record(node, now)).collect::<Result<_>>()?;
        for &(parent, child) in &self.edges {
            records[parent].has_children = true;
            records[child].add_parent();
        }
        if let Some((name, _)) = &self.unique {
            for record in &mut records {
                (record.name, record.is_tail) = (Some(name.clone()), !record.has_children);
            }
        }
        if let (Some((_, UniquePolicy::Debounce(rule))), [record]) =
            (&self.unique, &mut records[..])
        {
            record.run_at = record.run_at.max(rule.due(now, now));
            record.needs = Needs::with_format_2(&record.needs);
        }
        Ok(records)
    }
}

impl Record {
    pub(crate) fn add_parent(&mut self) {
        (self.state, self.has_parents) = (WorkState::Blocked, true);
        self.parents_left += 1;
    }

    /// Makes this new work a [follower](Self::is_follower).
    pub(crate) fn follow(&mut self) {
        (self.state, self.parents_left) = (WorkState::Blocked, 1);
    }
}

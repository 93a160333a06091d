//! Unique names: deciding what happens when new work has the name of existing work.

use super::graph::{self, ById};
use super::maintenance::OWNER_GONE;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{
    Debounce, NodeId, Placement, Plan, Record, Time, UniquePolicy, WorkId, WorkState,
};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Filter, NodeFilter, Tx};

pub(super) enum UniqueResolution {
    /// Do not store the new work. The caller gets these ids of existing work instead.
    UseExisting(Placement, Vec<WorkId>),
    /// Store the new work, as a child of these parents.
    Insert(Placement, ById),
    /// Store the new work as the [follower](Record::is_follower) of this running work.
    Follow(Box<Record>),
    /// Do not store the new work. [`Record::debounce`] this existing work with it instead.
    Debounce(Box<Record>, Debounce),
}

/// The key that an operation must lock before it adds or revives work of this name.
pub(super) fn name_key(name: &str) -> String {
    format!("name:{name}")
}

pub(super) fn unfinished(name: &str) -> Filter {
    Filter { names: vec![name.to_owned()], unfinished: true, ..Filter::default() }
}

fn tails(name: &str) -> Filter {
    Filter { names: vec![name.to_owned()], tails: true, ..Filter::default() }.locked()
}

/// Unmarks the tails of `name`, so that later work is not appended to them.
pub(super) async fn clear_tails(tx: &mut dyn Tx, changes: &mut Changes, name: &str) -> Result<()> {
    let mut tails = tx.find(&tails(name)).await?;
    tails.iter_mut().for_each(|tail| tail.is_tail = false);
    graph::save(tx, changes, &tails).await
}

/// Applies the plan's `UniquePolicy` to the existing work of its name. `first` is the record of the
/// plan's first item, and `node` is the node that schedules the plan.
pub(super) async fn resolve_unique(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    plan: &Plan,
    first: &Record,
    node: NodeId,
    now: Time,
) -> Result<UniqueResolution> {
    let Some((name, policy)) = &plan.unique else {
        return Ok(UniqueResolution::Insert(Placement::Added, ById::new()));
    };
    let mut name = UniqueName { tx, changes, name, now };
    if !matches!(policy, UniquePolicy::Replace | UniquePolicy::Update) {
        name.cancel_orphans(node).await?;
    }
    match policy {
        UniquePolicy::Keep => name.keep().await,
        UniquePolicy::Replace => name.replace(Placement::Added).await,
        UniquePolicy::Append | UniquePolicy::AppendOrReplace => name.append(*policy).await,
        UniquePolicy::Update => name.update(first, plan).await,
        UniquePolicy::Debounce(rule) => name.debounce(first, *rule).await,
    }
}

struct UniqueName<'a> {
    tx: &'a mut dyn Tx,
    changes: &'a mut Changes,
    name: &'a str,
    now: Time,
}

impl UniqueName<'_> {
    /// Cancels this name's ephemeral work whose process is gone, so that new work is not dropped in
    /// its favour or appended to it. `node` is this process, which is alive even if it has no
    /// lease.
    async fn cancel_orphans(&mut self, node: NodeId) -> Result<()> {
        let orphans = Filter {
            owned_by: Some(NodeFilter::Lapsed),
            other_owner_than: Some(node),
            ..unfinished(self.name)
        };
        let orphans = self.tx.find(&orphans.locked()).await?;
        graph::cancel(self.tx, self.changes, orphans, OWNER_GONE, self.now).await
    }

    /// Finds records, after expiring those that are overdue. The expirer may not have reached them
    /// yet, and new work must not be dropped in their favour.
    async fn find_after_expiring(&mut self, filter: &Filter) -> Result<Vec<Record>> {
        let (now, found) = (self.now, self.tx.find(filter).await?);
        if !found.iter().any(|record| record.is_overdue(now)) {
            return Ok(found);
        }
        let mut overdue = self.tx.find(&unfinished(self.name).locked()).await?;
        overdue.retain(|record| record.is_overdue(now));
        graph::mark_expired(self.tx, &mut overdue, now).await?;
        graph::save_and_propagate(self.tx, self.changes, overdue, now).await?;
        self.tx.find(filter).await
    }

    async fn keep(&mut self) -> Result<UniqueResolution> {
        let kept = self.find_after_expiring(&unfinished(self.name)).await?;
        let ids: Vec<_> = kept.iter().map(|record| record.id).collect();
        if ids.is_empty() {
            self.insert_without_parents(Placement::Added).await
        } else {
            Ok(UniqueResolution::UseExisting(Placement::Kept, ids))
        }
    }

    /// `otherwise` is the placement if there is nothing to cancel.
    async fn replace(&mut self, otherwise: Placement) -> Result<UniqueResolution> {
        let replaced = self.tx.find(&unfinished(self.name).locked()).await?;
        let placement = if replaced.is_empty() { otherwise } else { Placement::Replaced };
        graph::cancel(self.tx, self.changes, replaced, "it was replaced", self.now).await?;
        self.insert_without_parents(placement).await
    }

    async fn append(&mut self, policy: UniquePolicy) -> Result<UniqueResolution> {
        let mut tails = self.find_after_expiring(&tails(self.name)).await?;
        if tails.is_empty() {
            // The tails may have been cancelled and pruned while their ancestors are unfinished.
            tails = self.tx.find(&unfinished(self.name).locked()).await?;
        }
        if tails.iter().any(|tail| !tail.state.is_finished() && tail.spec().recurrence.is_some()) {
            return Err(self.conflict("is periodic and never ends, so nothing can come after it"));
        }
        let has_failed = tails.iter().any(|tail| tail.state.is_failed_or_cancelled());
        let placement = match (tails.is_empty(), has_failed, policy) {
            (true, ..) => Placement::Added,
            (_, true, UniquePolicy::AppendOrReplace) => {
                return self.replace(Placement::Replaced).await;
            }
            (_, true, _) => Placement::InheritedFailure,
            (_, false, _) => Placement::Appended,
        };
        tails.iter_mut().for_each(|tail| (tail.is_tail, tail.has_children) = (false, true));
        graph::save(self.tx, self.changes, &tails).await?;
        Ok(UniqueResolution::Insert(
            placement,
            tails.into_iter().map(|tail| (tail.id, tail)).collect(),
        ))
    }

    async fn update(&mut self, new: &Record, plan: &Plan) -> Result<UniqueResolution> {
        let Some(mut existing) = self.tx.find(&unfinished(self.name).locked()).await?.pop() else {
            return self.insert_without_parents(Placement::Added).await;
        };
        if existing.spec().recurrence.is_none() {
            return Err(self.conflict("is not periodic, so it cannot be updated"));
        }
        existing.update(new, plan.items[0].not_before, self.now)?;
        self.tx.redefine(&existing, &plan.items[0].payload).await?;
        graph::save(self.tx, self.changes, std::slice::from_ref(&existing)).await?;
        Ok(UniqueResolution::UseExisting(Placement::Updated, vec![existing.id]))
    }

    /// A debounced name has at most two unfinished records: one that has been claimed, and its
    /// follower. Only work that was never claimed takes a new payload, because attempts use the
    /// work's id as a key for idempotence.
    async fn debounce(&mut self, new: &Record, rule: Debounce) -> Result<UniqueResolution> {
        let filter = Filter { limit: Some(3), ..unfinished(self.name) }.locked();
        let mut existing = self.find_after_expiring(&filter).await?;
        if existing.iter().any(|record| record.spec().recurrence.is_some()) {
            return Err(self.conflict("is periodic, so it cannot be debounced"));
        }
        if existing.iter().any(|record| record.has_parents)
            || existing.iter().skip(1).any(|record| !record.is_follower())
        {
            return Err(self.conflict("is a chain, so it cannot be debounced"));
        }
        if let Some(other) = existing.iter().find(|record| record.kind != new.kind) {
            return Err(self.conflict(&format!("is of kind {:?}, not {:?}", other.kind, new.kind)));
        }
        match existing.pop() {
            None => self.insert_without_parents(Placement::Added).await,
            Some(last) if last.started_at.is_none() => {
                Ok(UniqueResolution::Debounce(Box::new(last), rule))
            }
            Some(mut last) if last.state == WorkState::Running => {
                last.supersede();
                graph::save(self.tx, self.changes, std::slice::from_ref(&last)).await?;
                clear_tails(self.tx, self.changes, self.name).await?;
                Ok(UniqueResolution::Follow(Box::new(last)))
            }
            Some(_) => self.replace(Placement::Replaced).await,
        }
    }

    async fn insert_without_parents(&mut self, placement: Placement) -> Result<UniqueResolution> {
        clear_tails(self.tx, self.changes, self.name).await?;
        Ok(UniqueResolution::Insert(placement, ById::new()))
    }

    fn conflict(&self, what: &str) -> SchedulerError {
        let message = format!("the work named {:?} {what}; replace or cancel it first", self.name);
        SchedulerError::conflict(message)
    }
}

//! Storing new work: plain, unique, expedited, or a whole chain.

use std::collections::BTreeSet;
use std::time::Duration;

use super::graph::{self, ById};
use super::unique::{UniqueResolution, name_key, resolve_unique};
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{
    NodeId, OutOfQuota, Placement, Plan, Rate, Record, Time, Window, WorkId,
};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Edge, StoreOp, Tx};

const QUOTA_KEY: &str = "expedited";

/// Stores all the plans, or none.
pub(crate) struct Schedule {
    pub(crate) plans: Vec<Plan>,
    pub(crate) node: NodeId,
    pub(crate) quota: Rate,
}

pub(crate) struct Placed {
    /// The ids of the plan's items, in their order, or of the existing work that was kept instead.
    pub(crate) ids: Vec<WorkId>,
    pub(crate) placement: Placement,
}

impl StoreOp for Schedule {
    type Output = Vec<Placed>;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<Vec<Placed>> {
        if !self.plans.iter().all(Plan::is_batchable) {
            tx.atomic().await?;
        }
        // Lock in sorted order, so that two operations cannot deadlock on each other's names.
        let names: BTreeSet<_> =
            self.plans.iter().filter_map(|plan| Some(&plan.unique.as_ref()?.0)).collect();
        for name in names {
            tx.lock(&name_key(name)).await?;
        }
        let now = tx.now().await?;
        let mut placed = Vec::with_capacity(self.plans.len());
        for group in self.plans.chunk_by(|one, next| one.is_batchable() && next.is_batchable()) {
            match group {
                [plan] if !plan.is_batchable() => {
                    placed.push(self.place(tx, changes, plan, now).await?)
                }
                batchable => {
                    let items = batchable.iter().flat_map(|plan| &plan.items);
                    let rows = items.map(|item| Ok((item.record(self.node, now)?, &*item.payload)));
                    let ids = insert(tx, changes, &rows.collect::<Result<Vec<_>>>()?).await?;
                    placed.extend(
                        ids.into_iter()
                            .map(|id| Placed { ids: vec![id], placement: Placement::Added }),
                    );
                }
            }
        }
        Ok(placed)
    }
}

async fn insert(
    tx: &mut dyn Tx,
    changes: &mut Changes,
    rows: &[(Record, &str)],
) -> Result<Vec<WorkId>> {
    let ids = tx.insert(rows).await?;
    changes.ids.extend(&ids);
    for (record, _) in rows {
        changes.note_queued(record);
        changes.add_deadline(record);
    }
    Ok(ids)
}

impl Schedule {
    async fn place(
        &self,
        tx: &mut dyn Tx,
        changes: &mut Changes,
        plan: &Plan,
        now: Time,
    ) -> Result<Placed> {
        let order = plan.order()?;
        let mut records = plan.records(self.node, now)?;
        let resolution = resolve_unique(tx, changes, plan, &records[0], self.node, now).await?;
        let (placement, parents) = match resolution {
            UniqueResolution::UseExisting(placement, ids) => return Ok(Placed { ids, placement }),
            UniqueResolution::Insert(placement, parents) => (placement, parents),
            UniqueResolution::Follow(running) => {
                self.expedite(tx, plan, &mut records, now).await?;
                let mut follower = records.swap_remove(0);
                follower.follow();
                let ids = insert(tx, changes, &[(follower, &*plan.items[0].payload)]).await?;
                tx.insert_edges(&[Edge { parent: running.id, child: ids[0] }]).await?;
                return Ok(Placed { ids, placement: Placement::Appended });
            }
            UniqueResolution::Debounce(mut existing, rule) => {
                let item = &plan.items[0];
                // One piece of work takes one share of the quota, however often it is debounced.
                if existing.is_expedited() && item.expedited.is_some() {
                    records[0].rank += Record::EXPEDITED;
                } else {
                    self.expedite(tx, plan, &mut records, now).await?;
                }
                existing.debounce(&records[0], rule, item.not_before, now);
                tx.redefine(&existing, &item.payload).await?;
                graph::save(tx, changes, std::slice::from_ref(&*existing)).await?;
                return Ok(Placed { ids: vec![existing.id], placement: Placement::Debounced });
            }
        };
        self.expedite(tx, plan, &mut records, now).await?;
        let roots: Vec<_> =
            (0..records.len()).filter(|&index| !records[index].has_parents).collect();
        for &root in &roots {
            parents.keys().for_each(|_| records[root].add_parent());
        }

        let rows: Vec<_> = order
            .iter()
            .map(|&index| (records[index].clone(), &*plan.items[index].payload))
            .collect();
        let mut ids = vec![WorkId(0); rows.len()];
        order
            .iter()
            .zip(insert(tx, changes, &rows).await?)
            .for_each(|(&index, id)| ids[index] = id);

        let own = plan
            .edges
            .iter()
            .map(|&(parent, child)| Edge { parent: ids[parent], child: ids[child] });
        let appended =
            parents.keys().flat_map(|&parent| roots.iter().map(move |&root| (parent, root)));
        let appended: Vec<_> =
            appended.map(|(parent, root)| Edge { parent, child: ids[root] }).collect();
        let edges: Vec<_> = own.chain(appended.iter().copied()).collect();
        if !edges.is_empty() {
            tx.insert_edges(&edges).await?;
        }
        let finished: ById =
            parents.into_iter().filter(|(_, parent)| parent.state.is_finished()).collect();
        if !finished.is_empty() {
            let ended = graph::inherit(tx, changes, &finished, &appended, now).await?;
            graph::propagate(tx, changes, ended, now).await?;
        }
        Ok(Placed { ids, placement })
    }

    /// Raises the rank of the expedited items for as long as the quota lasts.
    async fn expedite(
        &self,
        tx: &mut dyn Tx,
        plan: &Plan,
        records: &mut [Record],
        now: Time,
    ) -> Result<()> {
        if plan.items.iter().all(|item| item.expedited.is_none()) {
            return Ok(());
        }
        tx.lock(QUOTA_KEY).await?;
        let mut window = Window::decode(self.quota, tx.window(QUOTA_KEY).await?.as_deref(), now);
        for (item, record) in plan.items.iter().zip(records) {
            match item.expedited {
                Some(_) if window.left() > 0 => {
                    window.spend(1, now);
                    record.rank += Record::EXPEDITED;
                }
                Some(OutOfQuota::Refuse) => {
                    let Rate { count, period } = self.quota;
                    let wait = window.refills_at().map_or(Duration::ZERO, |at| at.since(now));
                    let message = format!(
                        "{:?} cannot be expedited: the quota of {count} per {period:?} is used \
                         up for another {wait:?}",
                        item.kind
                    );
                    return Err(SchedulerError::new(SchedulerErrorKind::OutOfQuota, message));
                }
                _ => {}
            }
        }
        tx.save_window(QUOTA_KEY, &window.encode()).await
    }
}

//! Claiming the work that this process can run now.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Constraint, ConstraintValues, Limits, Needs, NodeId, Window};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{ClaimedRow, PartitionHead, StoreOp, Tx};

/// How soon to look again at due work that another transaction had locked.
const LOCKED_RETRY: Duration = Duration::from_millis(25);

/// Claims up to `slots` pieces of due work for `node`, highest rank first, within the work's
/// constraints and each kind's limits.
pub(crate) struct Claim {
    pub(crate) node: NodeId,
    pub(crate) slots: usize,
    pub(crate) capacities: BTreeMap<&'static str, KindCapacity>,
    pub(crate) values: Arc<ConstraintValues>,
}

/// The limits and the current load of a kind that this process runs.
#[derive(Clone, Copy)]
pub(crate) struct KindCapacity {
    pub(crate) limits: Limits,
    /// The kind's attempts in this process. This includes cancelled attempts that have yet to stop,
    /// which the store no longer counts.
    pub(crate) running: usize,
}

#[derive(Default)]
pub(crate) struct ClaimResult {
    pub(crate) claimed: Vec<Claimed>,
    /// How long until more work may be claimable, unless the store or a constraint changes first.
    pub(crate) wait: Option<Duration>,
    /// The constraints of the due work, met or not.
    pub(crate) constraints: BTreeSet<Constraint>,
}

pub(crate) struct Claimed {
    pub(crate) kind: &'static str,
    pub(crate) needs: Arc<Needs>,
    pub(crate) work: ClaimedRow,
}

pub(super) fn rate_key(kind: &str) -> String {
    format!("kind:{kind}")
}

impl StoreOp for Claim {
    type Output = ClaimResult;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<ClaimResult> {
        let now = tx.now().await?;
        let mut result = ClaimResult::default();
        let mut heads =
            tx.partitions(&self.capacities.keys().copied().collect::<Vec<_>>(), now).await?;
        heads.sort_unstable_by_key(|head| (Reverse(head.partition.rank), head.run_at, head.id));

        let mut runnable = Vec::new();
        for head in heads {
            let needs = Needs::decode(&head.partition.needs);
            if !needs.allows_node(self.node) {
                continue;
            }
            if head.run_at > now {
                result.wait_at_most(head.run_at.since(now));
                continue;
            }
            result.constraints.extend(needs.constraints.iter().cloned());
            if needs.unmet(&self.values).next().is_none() {
                runnable.push((head, Arc::new(needs)));
            }
        }

        // Lock in sorted order, so that two processes cannot deadlock on each other's kinds.
        for (kind, capacity) in &self.capacities {
            if capacity.limits != Limits::default()
                && runnable.iter().any(|(head, _)| head.partition.kind == *kind)
            {
                tx.lock(&rate_key(kind)).await?;
            }
        }
        for (head, needs) in runnable {
            if result.claimed.len() < self.slots {
                self.claim_partition(tx, &mut result, &head, needs).await?;
            }
        }

        changes.ids.extend(result.claimed.iter().map(|claimed| claimed.work.id));
        Ok(result)
    }
}

impl Claim {
    async fn claim_partition(
        &self,
        tx: &mut dyn Tx,
        result: &mut ClaimResult,
        head: &PartitionHead,
        needs: Arc<Needs>,
    ) -> Result<()> {
        let Some((&kind, capacity)) = self.capacities.get_key_value(&*head.partition.kind) else {
            return Ok(());
        };
        // Read the time again, since waiting for the locks may have taken a while.
        let now = tx.now().await?;
        let mut limit = self.slots - result.claimed.len();
        if let Some(concurrency) = capacity.limits.concurrency {
            let here = capacity.running
                + result.claimed.iter().filter(|claimed| claimed.kind == kind).count();
            limit = limit.min(concurrency.saturating_sub(tx.count_running(kind).await?.max(here)));
        }
        let mut window = None;
        if let Some(rate) = capacity.limits.rate {
            let window = window.insert(Window::decode(
                rate,
                tx.window(&rate_key(kind)).await?.as_deref(),
                now,
            ));
            limit = limit.min(window.left());
            if let (0, Some(refill)) = (window.left(), window.refills_at()) {
                result.wait_at_most(refill.since(now));
            }
        }
        if limit == 0 {
            return Ok(());
        }

        let rows = tx.claim(&head.partition, limit, self.node, now).await?;
        if rows.is_empty() {
            result.wait_at_most(LOCKED_RETRY);
        } else if let Some(window) = &mut window {
            window.spend(rows.len(), now);
            tx.save_window(&rate_key(kind), &window.encode()).await?;
        }
        let claimed = |work| Claimed { kind, needs: needs.clone(), work };
        result.claimed.extend(rows.into_iter().map(claimed));
        Ok(())
    }
}

impl ClaimResult {
    fn wait_at_most(&mut self, limit: Duration) {
        self.wait = Some(self.wait.map_or(limit, |wait| wait.min(limit)));
    }
}

//! Claiming the work that this process can run now.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Constraint, Facts, Limits, Needs, NodeId, Window};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Head, Step, Taken, Tx};

/// How soon to look again at due work that another transaction had locked.
const LOCKED_RETRY: Duration = Duration::from_millis(25);

pub(crate) struct Claim {
    pub(crate) node: NodeId,
    pub(crate) slots: usize,
    pub(crate) wants: BTreeMap<&'static str, Want>,
    pub(crate) facts: Facts,
}

/// A kind that this process runs.
#[derive(Clone, Copy)]
pub(crate) struct Want {
    pub(crate) limits: Limits,
    /// Its attempts here. The store no longer counts those that were cancelled and are yet to stop.
    pub(crate) running: usize,
}

#[derive(Default)]
pub(crate) struct Haul {
    pub(crate) claimed: Vec<Claimed>,
    /// How long until there may be more, short of a change to the store or the facts.
    pub(crate) wait: Option<Duration>,
    /// The constraints of the due work, met or not.
    pub(crate) constraints: BTreeSet<Constraint>,
}

pub(crate) struct Claimed {
    pub(crate) kind: &'static str,
    pub(crate) needs: Arc<Needs>,
    pub(crate) work: Taken,
}

pub(super) fn rate_key(kind: &str) -> String {
    format!("kind:{kind}")
}

impl Step for Claim {
    type Output = Haul;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<Haul> {
        let now = tx.now().await?;
        let mut haul = Haul::default();
        let mut heads = tx.lanes(&self.wants.keys().copied().collect::<Vec<_>>(), now).await?;
        heads.sort_unstable_by_key(|head| (Reverse(head.lane.rank), head.run_at, head.id));

        let mut open = Vec::new();
        for head in heads {
            let needs = Needs::decode(&head.lane.needs);
            if !needs.suits(self.node) {
                continue;
            }
            if head.run_at > now {
                haul.wait_at_most(head.run_at.since(now));
                continue;
            }
            haul.constraints.extend(needs.constraints.iter().cloned());
            if needs.unmet(&self.facts).next().is_none() {
                open.push((head, Arc::new(needs)));
            }
        }

        // In one order, so that two processes cannot each hold a kind that the other needs.
        for (kind, want) in &self.wants {
            if want.limits != Limits::default()
                && open.iter().any(|(head, _)| head.lane.kind == *kind)
            {
                tx.lock(&rate_key(kind)).await?;
            }
        }
        for (head, needs) in open {
            if haul.claimed.len() < self.slots {
                self.take(tx, &mut haul, &head, needs).await?;
            }
        }

        changes.ids.extend(haul.claimed.iter().map(|claimed| claimed.work.id));
        Ok(haul)
    }
}

impl Claim {
    async fn take(
        &self,
        tx: &mut dyn Tx,
        haul: &mut Haul,
        head: &Head,
        needs: Arc<Needs>,
    ) -> Result<()> {
        let Some((&kind, want)) = self.wants.get_key_value(&*head.lane.kind) else { return Ok(()) };
        // Read again, since the locks may have taken a while.
        let now = tx.now().await?;
        let mut limit = self.slots - haul.claimed.len();
        if let Some(concurrency) = want.limits.concurrency {
            let here =
                want.running + haul.claimed.iter().filter(|claimed| claimed.kind == kind).count();
            limit = limit.min(concurrency.saturating_sub(tx.count_running(kind).await?.max(here)));
        }
        let mut window = None;
        if let Some(rate) = want.limits.rate {
            let window = window.insert(Window::decode(
                rate,
                tx.window(&rate_key(kind)).await?.as_deref(),
                now,
            ));
            limit = limit.min(window.left());
            if let (0, Some(refill)) = (window.left(), window.refills_at()) {
                haul.wait_at_most(refill.since(now));
            }
        }
        if limit == 0 {
            return Ok(());
        }

        let taken = tx.take(&head.lane, limit, self.node, now).await?;
        if taken.is_empty() {
            haul.wait_at_most(LOCKED_RETRY);
        } else if let Some(window) = &mut window {
            window.spend(taken.len(), now);
            tx.save_window(&rate_key(kind), &window.encode()).await?;
        }
        let claimed = |work| Claimed { kind, needs: needs.clone(), work };
        haul.claimed.extend(taken.into_iter().map(claimed));
        Ok(())
    }
}

impl Haul {
    fn wait_at_most(&mut self, limit: Duration) {
        self.wait = Some(self.wait.map_or(limit, |wait| wait.min(limit)));
    }
}

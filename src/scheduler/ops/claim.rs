//! Claiming the work that this process can run now.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::claim_keyed::{KeyedClaim, KeyedOutcome, LOCKED_RETRY};
use super::claim_order::{ClaimOrder, Source};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{
    Constraint, ConstraintValues, KeyStage, Limits, Marks, Needs, NodeId, Time, Window,
};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{ClaimedRow, KindAndNeeds, PartitionHead, StoreOp, Tx};

/// Claims up to `slots` pieces of due work for `node`, highest rank first, within the work's
/// constraints and the limits of each kind and key.
pub(crate) struct Claim {
    pub(crate) node: NodeId,
    pub(crate) slots: usize,
    pub(crate) capacities: BTreeMap<&'static str, KindCapacity>,
    pub(crate) values: Arc<ConstraintValues>,
    pub(crate) search: Search,
}

/// Which partitions a claim looks at.
pub(crate) enum Search {
    All,
    /// Those without a named condition, and these.
    Listed(Vec<KindAndNeeds>),
    /// Only the [`ClaimResult::filled_by`] of the claim just before, which saves a statement.
    Again(PartitionHead),
}

/// The limits and the current load of a kind that this process runs.
#[derive(Clone, Copy)]
pub(crate) struct KindCapacity {
    pub(crate) limits: Limits,
    /// The kind's attempts in this process. This includes those that the store does not count,
    /// because they were rescued, or cancelled by a process of format 1.
    pub(crate) running: usize,
}

#[derive(Default)]
pub(crate) struct ClaimResult {
    pub(crate) claimed: Vec<Claimed>,
    /// How long until more work may be claimable, unless the store or a constraint changes first.
    pub(crate) wait: Option<Duration>,
    /// The constraints of the due work, met or not.
    pub(crate) constraints: BTreeSet<Constraint>,
    /// The partition that filled all the slots by itself, if one did.
    pub(crate) filled_by: Option<PartitionHead>,
    /// The partitions with a named condition that were found, each with the time until it is due.
    pub(crate) conditional: Vec<(PartitionHead, Duration)>,
    /// A pause covers some of the listed partitions, so they are not among those that were found.
    pub(crate) met_pause: bool,
}

pub(crate) struct Claimed {
    pub(crate) kind: &'static str,
    pub(crate) needs: Arc<Needs>,
    pub(crate) work: ClaimedRow,
    #[cfg_attr(not(feature = "metrics"), expect(dead_code))]
    pub(crate) at: ClaimTime,
}

/// The moment of a claim, on the store's clock and on this process's.
#[derive(Clone, Copy)]
pub(crate) struct ClaimTime(Time, Instant);

impl ClaimTime {
    pub(crate) fn new(now: Time) -> Self {
        Self(now, Instant::now())
    }

    /// The present time on the store's clock, without asking the store.
    #[cfg_attr(not(feature = "metrics"), allow(dead_code))]
    pub(crate) fn now(self) -> Time {
        self.0.plus(self.1.elapsed())
    }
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
        let kinds = Vec::from_iter(self.capacities.keys().copied());
        let mut heads = match &self.search {
            Search::All => tx.partitions(&kinds, None, now).await?,
            Search::Listed(listed) => {
                let pauses = if listed.is_empty() { Vec::new() } else { tx.pauses().await? };
                result.met_pause =
                    pauses.iter().any(|pause| listed.iter().any(|it| pause.covers(&it.kind)));
                tx.partitions(&kinds, Some(listed), now).await?
            }
            Search::Again(head) => vec![head.clone()],
        };
        heads.sort_unstable_by_key(|head| (Reverse(head.partition.rank), head.run_at, head.id));

        let mut runnable = Vec::new();
        for head in heads {
            let needs = Needs::decode(&head.partition.needs);
            if !needs.allows_node(self.node) {
                continue;
            }
            if head.partition.needs.contains(Needs::CONDITION) {
                result.note_conditional(&head, needs.marks, now);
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

        self.lock_limits(tx, &runnable).await?;
        let mut order = ClaimOrder::new(runnable);
        while result.claimed.len() < self.slots
            && let Some((source, rival)) = order.pop()
        {
            let may_fill = result.claimed.is_empty() && source.keyed.is_none();
            if let Some(run_at) = self.claim_from(tx, &mut result, &source, rival).await? {
                order.defer(source, run_at);
            } else if may_fill && result.claimed.len() == self.slots {
                result.filled_by = Some(source.head);
            }
        }

        changes.ids.extend(result.claimed.iter().map(|claimed| claimed.work.id));
        Ok(result)
    }
}

impl Claim {
    /// Takes the locks under which limits are checked, always in the same order, so that two claims
    /// cannot deadlock.
    async fn lock_limits(
        &self,
        tx: &mut dyn Tx,
        runnable: &[(PartitionHead, Arc<Needs>)],
    ) -> Result<()> {
        for (kind, capacity) in &self.capacities {
            let Limits { concurrency, rate, .. } = capacity.limits;
            let is_limited = |needs: &Needs| {
                concurrency.is_some() || rate.is_some() || needs.marks.key.is_some()
            };
            if runnable
                .iter()
                .any(|(head, needs)| head.partition.kind == *kind && is_limited(needs))
            {
                tx.lock(&rate_key(kind)).await?;
            }
        }
        if runnable.iter().any(|(_, needs)| needs.marks.isolated) {
            // A process can have two claims under way.
            tx.lock(&format!("isolated:{}", self.node.0)).await?;
        }
        Ok(())
    }

    /// Claims as much from `source` as the limits allow. If the work whose turn it is there fell due
    /// after `rival`, this claims nothing and returns when that work fell due.
    async fn claim_from(
        &self,
        tx: &mut dyn Tx,
        result: &mut ClaimResult,
        source: &Source,
        rival: Option<Time>,
    ) -> Result<Option<Time>> {
        let Source { head, needs, .. } = source;
        let Some((&kind, capacity)) = self.capacities.get_key_value(&*head.partition.kind) else {
            return Ok(None);
        };
        // Read the time again, since waiting for the locks may have taken a while.
        let now = tx.now().await?;
        let mut limit = self.slots - result.claimed.len();
        if needs.marks.isolated {
            limit = usize::from(!tx.isolating_nodes().await?.contains(&self.node));
        }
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
            return Ok(None);
        }

        let at = ClaimTime::new(now);
        let (rows, wait) = match &source.keyed {
            None => {
                let rows = tx.claim(&head.partition, limit, self.node, now).await?;
                let wait = rows.is_empty().then_some(LOCKED_RETRY);
                (rows, wait)
            }
            Some(partitions) => {
                let claim = KeyedClaim {
                    partitions,
                    unlisted_from: source.unlisted_from,
                    rival,
                    limits: capacity.limits,
                    slots: limit,
                    node: self.node,
                    now,
                };
                match claim.run(tx).await? {
                    KeyedOutcome::Claimed(rows, wait) => (rows, wait),
                    KeyedOutcome::RivalFirst(run_at) => return Ok(Some(run_at)),
                }
            }
        };
        if let Some(wait) = wait {
            result.wait_at_most(wait);
        }
        if let Some(window) = window.as_mut().filter(|_| !rows.is_empty()) {
            window.spend(rows.len(), now);
            tx.save_window(&rate_key(kind), &window.encode()).await?;
        }
        let claimed = |work| Claimed { kind, needs: needs.clone(), work, at };
        result.claimed.extend(rows.into_iter().map(claimed));
        Ok(None)
    }
}

impl ClaimResult {
    fn note_conditional(&mut self, head: &PartitionHead, marks: Marks, now: Time) {
        // A claim moves keyed work to its listed partition, and a requeue moves it back.
        let stages = match marks.key {
            Some(_) => &[Some(KeyStage::Listed), Some(KeyStage::Unlisted)][..],
            None => &[None],
        };
        for &key in stages {
            let mut head = head.clone();
            if key != marks.key {
                head.partition.needs = Marks { key, ..marks }.apply_to(&head.partition.needs);
            }
            let due_in = head.run_at.since(now);
            self.conditional.push((head, due_in));
        }
    }

    fn wait_at_most(&mut self, limit: Duration) {
        self.wait = Some(self.wait.map_or(limit, |wait| wait.min(limit)));
    }
}

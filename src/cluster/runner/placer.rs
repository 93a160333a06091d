//! Reads who owns what, claims this process's share of the free shards, and gives up those that the
//! host has ended.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::node::Node;
use crate::cluster::model::lease::Lease;
use crate::cluster::model::placement::to_claim;
use crate::cluster::model::view::{Members, ShardTable, View};
use crate::scheduler::{SchedulerError, StoreRetry};

type Result<T> = std::result::Result<T, SchedulerError>;

/// How long shards are left to the process whose share they are. After that any host claims them,
/// since that process may have died.
const CLAIM_DELAY: Duration = Duration::from_secs(1);
/// How soon, and how late at most, the store is read again while a change is expected. The hint of
/// that change usually comes first.
const FIRST_POLL: Duration = Duration::from_millis(10);
const LAST_POLL: Duration = Duration::from_millis(500);

pub(super) struct Placer<'a> {
    node: &'a Node,
    lease: &'a Arc<Lease>,
    /// The shards as they were last read, and their version.
    shards: (Arc<ShardTable>, i64),
    /// Since when the shards have stayed as they are, with some of this process's kinds unowned.
    unclaimed_since: Option<Instant>,
    /// Shards that were claimed in another's place are kept until that process's lease has ended.
    no_rebalance_before: Instant,
}

impl<'a> Placer<'a> {
    pub(super) fn new(node: &'a Node, lease: &'a Arc<Lease>) -> Self {
        let shards = (Arc::default(), 0);
        Self { node, lease, shards, unclaimed_since: None, no_rebalance_before: Instant::now() }
    }

    /// Never returns.
    pub(super) async fn run(mut self) {
        let mut retry =
            StoreRetry::new("read who owns the cluster's shards").with_max_delay(LAST_POLL);
        let (node, mut poll) = (self.node, FIRST_POLL);
        loop {
            let (next_read, expects_change) = match node.with_timeout(self.run_once()).await {
                Ok(result) => result,
                Err(error) => {
                    sleep(retry.failed(&error)).await;
                    continue;
                }
            };
            retry.succeeded();
            let wait = if expects_change { next_read.min(poll) } else { next_read };
            let is_woken = timeout(wait, node.router.on_stale_view.notified()).await.is_ok();
            poll = if is_woken || !expects_change { FIRST_POLL } else { (poll * 2).min(LAST_POLL) };
        }
    }

    /// Gives when to read again at the latest, and whether a change is expected before that.
    async fn run_once(&mut self) -> Result<(Duration, bool)> {
        loop {
            let has_released = self.release().await?;
            let (view, next_read) = self.read().await?;
            let has_waiting_calls = self.node.publish(Some(view.clone()));
            if !self.claim(&view).await? {
                if has_released {
                    self.node.hint();
                }
                let is_releasing = !self.node.ended.lock().is_empty();
                return Ok((
                    next_read,
                    has_waiting_calls || is_releasing || self.unclaimed_since.is_some(),
                ));
            }
            self.node.hint();
        }
    }

    async fn read(&mut self) -> Result<(Arc<View>, Duration)> {
        let store = &self.node.store;
        let version = store.shards_version().await?;
        if version != self.shards.1 {
            self.shards = (Arc::new(store.shards().await?), version);
            self.unclaimed_since = None;
        }
        let (mut members, mut now) = store.members().await?;
        if members.values().any(|member| member.lease_until <= now) {
            for member in members.values().filter(|member| member.lease_until <= now) {
                tracing::warn!(
                    process = member.name(),
                    "a process of the cluster has lost its lease, so its shards move"
                );
            }
            store.remove_lapsed_members().await?;
            self.node.hint();
            (members, now) = store.members().await?;
        }
        if !members.contains_key(&self.lease.member) || !self.lease.holds() {
            self.lease.end();
            self.node.on_announcement.notify_one();
        }
        self.log_changes(&members);
        let first_lapse =
            members.values().map(|member| member.lease_until - now).min().unwrap_or(0);
        let next_read = Duration::from_micros(first_lapse.max(0) as u64 + 1_000);
        let next_read =
            if self.node.is_alone() { Duration::MAX } else { next_read.min(store.lease / 3) };
        let may_rebalance = self.no_rebalance_before <= Instant::now();
        let view = View {
            lease: self.lease.clone(),
            members,
            shards: self.shards.0.clone(),
            may_rebalance,
        };
        Ok((Arc::new(view), next_read))
    }

    fn log_changes(&self, members: &Members) {
        let Some(before) = self.node.view.borrow().clone() else { return };
        for (_, member) in members.iter().filter(|(id, _)| !before.members.contains_key(id)) {
            tracing::info!(process = member.name(), "a process has joined the cluster");
        }
        for (_, member) in before.members.iter().filter(|(id, _)| !members.contains_key(id)) {
            tracing::info!(
                process = member.name(),
                is_graceful = member.is_leaving,
                "a process has gone from the cluster"
            );
        }
    }

    /// Gives whether any shard was given up.
    async fn release(&self) -> Result<bool> {
        let mut by_kind = std::collections::BTreeMap::<_, Vec<_>>::new();
        {
            let mut ended = self.node.ended.lock();
            // A shard stays in the list until a later epoch has been read, since a write may fail.
            ended.retain(|it| {
                self.shards.0.get(it.kind).is_some_and(|rows| rows[it.shard].epoch == it.epoch)
            });
            ended
                .iter()
                .for_each(|it| by_kind.entry(it.kind).or_default().push((it.shard, it.epoch)));
        }
        let mut released = 0;
        for (kind, shards) in by_kind {
            released += self.node.store.set_owner(kind, &shards, None).await?;
        }
        Ok(released > 0)
    }

    /// Gives whether any shard was claimed.
    async fn claim(&mut self, view: &View) -> Result<bool> {
        let (me, mut claimed, mut has_unowned) = (view.me(), 0, false);
        let is_overdue = self.unclaimed_since.is_some_and(|since| since.elapsed() >= CLAIM_DELAY);
        for kind in view.shards.keys() {
            let (owners, hosts) = (view.owners(kind), view.hosts(kind));
            if !hosts.contains(&me)
                || !owners.contains(&None)
                || !self.node.is_open()
                || !self.lease.holds()
            {
                continue;
            }
            has_unowned = true;
            let shards = if is_overdue {
                self.no_rebalance_before = Instant::now() + self.node.store.lease;
                (0..owners.len()).filter(|shard| owners[*shard].is_none()).collect()
            } else {
                to_claim(&owners, &hosts, &me)
            };
            if !shards.is_empty() {
                let shards = Vec::from_iter(
                    shards.into_iter().map(|shard| (shard, view.rows(kind)[shard].epoch)),
                );
                claimed += self.node.store.set_owner(kind, &shards, Some(me)).await?;
            }
        }
        self.unclaimed_since =
            has_unowned.then(|| self.unclaimed_since.unwrap_or_else(Instant::now));
        Ok(claimed > 0)
    }
}

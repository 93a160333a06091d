//! This process's place among the members: it takes a lease, keeps it, and gives it back.
//!
//! A renewal follows a packet's round trip through the transport. So a process that has lost NATS
//! loses its lease too, and the others take its shards.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{sleep, sleep_until, timeout, timeout_at};

use super::node::{Node, Phase};
use super::placer::Placer;
use crate::cluster::metrics;
use crate::cluster::model::error::{ClusterError, ClusterErrorKind, Result};
use crate::cluster::model::ids::MemberId;
use crate::cluster::model::lease::{FAR, Lease, Micros, micros};
use crate::cluster::model::view::View;
use crate::cluster::store::Announcement;
use crate::scheduler::{SchedulerError, StoreRetry, random_number};

const MAX_RETRY_DELAY: Duration = Duration::from_millis(250);
/// How long each step of a shutdown has, beyond the grace.
const STEP_LIMIT: Duration = Duration::from_secs(2);
const LEAVE_POLL: Duration = Duration::from_millis(2);

/// Runs until the node has shut down.
pub(super) async fn run(node: &Node, mut lease: Arc<Lease>) -> Result<()> {
    loop {
        let left = tokio::select! {
            biased;
            () = lease_ended(&lease) => None,
            () = keep_renewing(node, &lease) => None,
            () = Placer::new(node, &lease).run() => None,
            result = leave(node) => Some(result),
        };
        lease.end();
        if let Some(result) = left {
            result?;
            node.with_timeout(node.store.remove_members_at(node.address)).await?;
            return Ok(());
        }
        metrics::count("workhive_cluster_lost_leases_total");
        let problem = node.outbox.as_ref().and_then(|outbox| outbox.last_problem());
        tracing::warn!(
            problem,
            "the cluster's lease has ended, so this process drops its entities and joins again"
        );
        node.publish(None);
        node.ended.lock().clear();
        let mut phases = node.phase.subscribe();
        lease = tokio::select! {
            biased;
            _ = async { phases.wait_for(|phase| !matches!(phase, Phase::Open)).await.is_ok() } => {
                let message = "the cluster had lost its lease, so its entities ended without their stop hooks";
                return Err(ClusterError::new(ClusterErrorKind::Store, message));
            }
            lease = join_again(node) => lease,
        };
        node.on_announcement.notify_one();
    }
}

fn lease_length(node: &Node) -> Duration {
    if node.is_alone() { Duration::from_micros(FAR) } else { node.store.lease }
}

/// When a lease that is asked for now ends here. That is a tenth of its length before it can end in
/// the store, which leaves time to kill the entities, and room for clocks that drift.
fn local_deadline(node: &Node) -> Micros {
    node.clock.now() + micros(lease_length(node)) / 10 * 9
}

/// Adds this process to the members, under a new id.
pub(super) async fn take_lease(node: &Node) -> Result<Arc<Lease>, SchedulerError> {
    let (member, until) = (MemberId(random_number()), local_deadline(node));
    node.store.join(member, node.address, &node.transport, lease_length(node)).await?;
    node.hint();
    Ok(Arc::new(Lease::new(member, node.clock, until)))
}

async fn join_again(node: &Node) -> Arc<Lease> {
    let mut retry = StoreRetry::new("join its cluster again").with_max_delay(MAX_RETRY_DELAY);
    loop {
        node.echo().await;
        let join = async {
            node.store.remove_members_at(node.address).await?;
            take_lease(node).await
        };
        match node.with_timeout(join).await {
            Ok(lease) => {
                tracing::info!("this process has joined its cluster again");
                return lease;
            }
            Err(error) => sleep(retry.failed(&error)).await,
        }
    }
}

async fn lease_ended(lease: &Lease) {
    while lease.holds() {
        sleep_until(lease.clock.instant(lease.until())).await;
    }
}

/// Returns if the lease cannot be renewed any more.
async fn keep_renewing(node: &Node, lease: &Lease) {
    let mut retry = StoreRetry::new("renew its cluster's lease").with_max_delay(MAX_RETRY_DELAY);
    let (length, mut announced) = (lease_length(node), (0, false));
    loop {
        let _ = timeout(length / 3, node.on_announcement.notified()).await;
        while lease.holds() {
            node.echo().await;
            let (until, says) = (local_deadline(node), announcement(node));
            match node.with_timeout(node.store.renew(lease.member, length, &says)).await {
                Ok(true) => {
                    lease.extend(until);
                    retry.succeeded();
                    let news = (says.kinds.len(), says.is_leaving);
                    if std::mem::replace(&mut announced, news) != news {
                        node.hint();
                        node.router.on_stale_view.notify_one();
                    }
                    break;
                }
                Ok(false) => return,
                Err(error) => sleep(retry.failed(&error)).await,
            }
        }
        if !lease.holds() {
            return;
        }
    }
}

fn announcement(node: &Node) -> Announcement {
    let kinds = node.kinds.lock();
    let kinds = kinds.iter().filter(|_| node.is_hosting.load(Relaxed));
    let kinds = kinds.map(|kind| (kind.name, kind.alive.load(Relaxed))).collect();
    Announcement { kinds, is_leaving: !node.is_open() }
}

/// Waits for a shutdown, and then until this process owns nothing and nobody depends on it. The host
/// gives up the shards, once it has read that this process is leaving.
async fn leave(node: &Node) -> Result<()> {
    let mut phases = node.phase.subscribe();
    let grace_ends = match phases.wait_for(|phase| !matches!(phase, Phase::Open)).await.as_deref() {
        Ok(Phase::Leaving { grace_ends, .. }) => node.clock.instant(*grace_ends),
        _ => return Ok(()),
    };
    let owns_nothing = |view: &Option<Arc<View>>| {
        view.as_ref().is_some_and(|view| {
            view.is_leaving()
                && view.shards.values().flatten().all(|row| row.owner != Some(view.me()))
        })
    };
    let mut views = node.view.subscribe();
    if timeout_at(grace_ends + STEP_LIMIT, views.wait_for(owns_nothing)).await.is_err() {
        let message = "the cluster could not give up its shards, because a job does not end or the \
                       store or NATS cannot be reached; other processes take them when the lease ends";
        return Err(ClusterError::new(ClusterErrorKind::Store, message));
    }
    let _ = timeout_at(grace_ends, until(|| node.router.is_idle())).await;
    node.router.say_goodbye();
    let _ = timeout(STEP_LIMIT, until(|| node.router.is_flushed())).await;
    Ok(())
}

async fn until(condition: impl Fn() -> bool) {
    let mut pause = LEAVE_POLL;
    while !condition() {
        sleep(pause).await;
        pause = (pause * 2).min(16 * LEAVE_POLL);
    }
}

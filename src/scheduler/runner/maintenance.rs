//! Renews this node's lease, checks its claims against the store, rescues the work of nodes whose
//! lease has expired, and prunes finished work. At a shutdown it deregisters the node.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::attempt_handle::StopReason;
use super::service::{LAST_WRITE_LIMIT, Service, with_timeout};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Outcome, WorkId, WorkState};
use crate::scheduler::ops::{
    Complete, Completion, Deregister, Find, ListClaims, ListStopping, Prune, PruneKeys, Rescue,
};
use crate::scheduler::store::Filter;
use crate::scheduler::store::MAX_BATCH;

/// How long a shutdown tries to hand back work that other transactions have locked, and the pause
/// between its tries.
const DEREGISTER_LOCK_WAIT: Duration = Duration::from_secs(1);
const DEREGISTER_PAUSE: Duration = Duration::from_millis(10);

pub(super) struct Maintenance {
    shared: Arc<Shared>,
    renew_at: Instant,
    /// When to rescue next. Each renewal sets it, and a rescue that leaves nothing clears it.
    rescue_at: Option<Instant>,
    /// After an outage or a jump of the clock, the leases of live nodes may have expired. A node
    /// whose own renewal was late therefore rescues nothing before this time, so that the others
    /// can renew first.
    no_rescue_before: Instant,
    prune_at: Instant,
    /// Claims that the store lists for this node but that have no attempt here, with when each was
    /// first seen. They arise when a claim commits and its reply is lost.
    orphaned_claims: HashMap<(WorkId, i64), Instant>,
    /// This node's cancelled attempts that counted against limits at the last renewal. If such an
    /// attempt's claim was orphaned, only its release ends that.
    stopping: Vec<(WorkId, i64)>,
}

impl Maintenance {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let now = Instant::now();
        // A new node cannot know whether the server has just recovered from an outage, so it gives
        // the other nodes time to renew.
        let rescue_delay = if shared.store.is_remote() {
            shared.settings.heartbeat_interval()
        } else {
            Duration::ZERO
        };
        Self {
            shared,
            renew_at: now,
            rescue_at: None,
            no_rescue_before: now + rescue_delay,
            prune_at: now,
            orphaned_claims: HashMap::new(),
            stopping: Vec::new(),
        }
    }

    fn heartbeat_interval(&self) -> Duration {
        self.shared.settings.heartbeat_interval()
    }

    /// Renews, checks claims, rescues and prunes, as far as each is due. The timeouts keep a slow
    /// operation from making the next renewal too late.
    async fn run_due(&mut self) -> Result<()> {
        let (shared, limit) = (self.shared.clone(), self.heartbeat_interval());
        let renews = !shared.store.is_exclusive() && self.renew_at <= Instant::now();
        if renews {
            let had_lease = shared.has_lease();
            let lapsed = with_timeout(limit, shared.renew_lease()).await? || !had_lease;
            if lapsed || self.renew_at.elapsed() > shared.settings.max_retry_delay() {
                self.no_rescue_before = Instant::now() + shared.settings.lease;
                shared.bus.on_queued.notify();
            }
            self.renew_at = Instant::now() + self.heartbeat_interval();
            self.rescue_at = Some(self.no_rescue_before);
        }
        if !shared.registry.lock().started {
            self.rescue_at = None;
            return Ok(());
        }
        with_timeout(limit, async {
            if renews {
                self.stopping = shared.store.run(ListStopping(shared.node)).await?;
            }
            if renews || !shared.in_flight.lock().running.is_empty() {
                self.check_claims().await?;
            }
            if self.rescue_at.is_some_and(|at| at <= Instant::now())
                && !shared.store.run(Rescue).await?
            {
                self.rescue_at = None;
            }
            let retention = shared.settings.retention;
            if self.prune_at <= Instant::now()
                && shared.store.run(Prune(retention)).await? < MAX_BATCH
                && !shared.store.run(PruneKeys).await?
            {
                self.prune_at = Instant::now()
                    + (retention / 24).clamp(Duration::from_secs(1), Duration::from_secs(60 * 60));
            }
            Ok(())
        })
        .await
    }

    /// Stops the attempts that have lost their claims, and releases the claims that have no
    /// attempt.
    async fn check_claims(&mut self) -> Result<()> {
        let shared = &self.shared;
        // List the attempts before reading the store. An attempt claimed after the read would be
        // missing from `claims`, and would look lost.
        let mut lost = shared.in_flight.handles();
        let mut claims = shared.store.run(ListClaims(shared.node)).await?;
        {
            let state = shared.in_flight.lock();
            lost.retain(|handle| {
                !claims.contains(&(handle.id, handle.token))
                    && state.running.contains_key(&(handle.id, handle.token))
            });
            claims.extend(&self.stopping);
            claims.retain(|claim| {
                !state.running.contains_key(claim) && !state.unwritten.contains(claim)
            });
        }

        if !lost.is_empty() {
            let cancelled = Filter {
                states: vec![WorkState::Cancelled],
                ..Filter::ids(lost.iter().map(|handle| handle.id))
            };
            let cancelled: HashSet<_> =
                shared.store.run(Find(cancelled)).await?.iter().map(|record| record.id).collect();
            for handle in lost {
                handle.stop(if cancelled.contains(&handle.id) {
                    StopReason::Cancelled
                } else {
                    StopReason::LeaseLost
                });
            }
        }

        // A claim whose reply has yet to reach the dispatcher looks orphaned too, so release only
        // the claims that stay orphaned for a heartbeat interval.
        let since =
            |claim| (claim, self.orphaned_claims.get(&claim).copied().unwrap_or_else(Instant::now));
        self.orphaned_claims = claims.into_iter().map(since).collect();
        let overdue = self
            .orphaned_claims
            .iter()
            .filter(|(_, since)| since.elapsed() >= self.heartbeat_interval());
        let releases: Arc<[_]> = overdue
            .map(|(&(id, token), _)| Completion {
                id,
                token,
                periodic: false,
                outcome: Outcome::Release,
            })
            .collect();
        if !releases.is_empty() {
            shared.store.run(Complete(releases)).await?;
        }
        Ok(())
    }
}

impl Service for Maintenance {
    const TASK: &'static str = "keep its lease and clear up";

    async fn run_once(&mut self) -> Result<Duration> {
        with_timeout(self.enforce_deadline(), self.run_due()).await?;

        let (shared, now) = (&self.shared, Instant::now());
        let (is_shared, started) = (!shared.store.is_exclusive(), shared.registry.lock().started);
        let times =
            [is_shared.then_some(self.renew_at), self.rescue_at, started.then_some(self.prune_at)];
        let delay = times
            .into_iter()
            .flatten()
            .min()
            .map_or(Duration::MAX, |next| next.saturating_duration_since(now));
        // Poll, because another process may cancel work that runs here.
        Ok(if is_shared && started { delay.min(shared.settings.poll_interval) } else { delay })
    }

    /// Stops all attempts if the lease has expired, and otherwise gives the time until it expires.
    fn enforce_deadline(&self) -> Duration {
        let shared = &self.shared;
        let lease_until =
            shared.in_flight.lock().lease_until.filter(|_| !shared.store.is_exclusive());
        let left = lease_until
            .map_or(Duration::MAX, |until| until.saturating_duration_since(Instant::now()));
        if left.is_zero() {
            shared.in_flight.stop_all(&StopReason::LeaseLost);
            return Duration::MAX;
        }
        left
    }

    async fn finish(&mut self) -> Result<(), BoxError> {
        let shared = &self.shared;
        // The dispatcher aborts the attempts after the grace, but the hive's deadline may have
        // aborted the dispatcher first.
        shared.in_flight.abort_all();
        let unwritten = shared.in_flight.lock().unwritten.len();
        let (locked, began) = (shared.postponed.lock().count(), Instant::now());
        let deregister = async {
            let leave_locked = || locked > 0 || began.elapsed() >= DEREGISTER_LOCK_WAIT;
            let op = || Deregister { node: shared.node, leave_locked: leave_locked() };
            while shared.store.run(op()).await? {
                sleep(DEREGISTER_PAUSE).await;
            }
            Ok(())
        };
        let lost = format!("the outcomes of {unwritten} attempts could not be written");
        // If outcomes are unwritten for any other reason than a lock on their work, the completer
        // has already waited long enough for the store.
        let result = if unwritten > locked {
            Err(lost.into())
        } else {
            match with_timeout(LAST_WRITE_LIMIT, deregister).await {
                Ok(()) if unwritten > 0 => {
                    Err(format!("{lost}, because another transaction has locked their work").into())
                }
                result => result.map_err(BoxError::from),
            }
        };
        shared.close();
        result
    }
}

//! Claims work whenever there is a free slot and something may be due, and starts its attempts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tracing::Instrument;

use super::attempt::run_attempt;
use super::attempt_handle::{AttemptHandle, StopReason};
use super::kind_registry::{KindEntry, WorkFns};
use super::service::{OP_TIMEOUT, Role, Service, with_timeout};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::error::Result;
use crate::scheduler::ops::{Claim, Claimed, KindCapacity};
use crate::scheduler::store::MAX_BATCH;

/// How long a shutdown waits for aborted attempts to end. An attempt that blocks its runtime thread
/// for longer is left behind.
const ABORT_TIMEOUT: Duration = Duration::from_millis(250);

/// A claim of at least this many attempts spawns them from a separate task.
const SPAWN_IN_A_TASK_FROM: usize = 64;

pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    role: Role,
}

/// Slots set aside for a claim in progress, so that the two dispatchers together never claim more
/// than the concurrency allows.
struct Reservation<'a> {
    dispatcher: &'a Dispatcher,
    slots: usize,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let Dispatcher { shared, role } = self.dispatcher;
        shared.in_flight.lock().reserved -= self.slots;
        if *role == Role::Overflow {
            // The primary dispatcher may be asleep because these slots were reserved.
            shared.bus.on_queued.notify();
        }
    }
}

impl Dispatcher {
    pub(super) fn new(shared: Arc<Shared>, role: Role) -> Self {
        Self { shared, role }
    }

    /// Reserves free slots for one claim, or gives `None` if this dispatcher should not claim now.
    /// The overflow dispatcher claims only whole batches, and only during a backlog.
    fn reserve(&self) -> Option<Reservation<'_>> {
        let mut state = self.shared.in_flight.lock();
        let free = state.free_slots(self.shared.settings.concurrency);
        let slots = free.saturating_sub(state.reserved).min(MAX_BATCH);
        let worthwhile = match self.role {
            Role::Primary => slots > 0,
            Role::Overflow => slots == MAX_BATCH && state.backlog,
        };
        (worthwhile && state.shutdown.is_none()).then(|| {
            state.reserved += slots;
            Reservation { dispatcher: self, slots }
        })
    }

    /// Claims due work and spawns its attempts. Gives how long until there may be more to claim,
    /// which is zero if any work was claimed.
    async fn claim(&self) -> Result<Duration> {
        let shared = &self.shared;
        if !shared.has_lease() {
            // Poll, because not every renewal of the lease wakes the dispatcher.
            return Ok(shared.settings.poll_interval);
        }
        // No timer is needed: the completer wakes the dispatcher when it frees a slot.
        let Some(reservation) = self.reserve() else { return Ok(Duration::MAX) };
        let work_fns = shared.registry.lock().work_fns();
        let capacities = self.capacities();
        if capacities.is_empty() {
            return Ok(Duration::MAX);
        }
        let slots = reservation.slots;
        let claim =
            Claim { node: shared.node, slots, capacities, values: shared.conditions.values() };
        let revocations = shared.bus.revocations();
        let result = with_timeout(OP_TIMEOUT, shared.store.run(claim)).await?;

        let handles = self.add_in_flight(&result.claimed);
        drop(reservation);
        if !handles.is_empty() && shared.bus.revocations() != revocations {
            // A claim was revoked meanwhile, perhaps one of these. Maintenance may have checked the
            // claims before these were in `InFlight`, so it must check again.
            shared.bus.on_revoked.notify();
        }
        let (backlog, mut state) = (handles.len() == slots, shared.in_flight.lock());
        state.backlog = backlog;
        let before = std::mem::replace(&mut state.due_constraints, result.constraints.clone());
        drop(state);
        if backlog {
            shared.on_backlog.notify();
        }
        if before != result.constraints {
            shared.on_constraints.notify();
        }
        if !result.constraints.is_empty() {
            // A constraint may have ceased to hold while the claim was in progress.
            shared.stop_unmet_constraints(&handles);
        }

        let wait = if handles.is_empty() { result.wait } else { Some(Duration::ZERO) };
        let poll = (!shared.store.is_exclusive()).then_some(shared.settings.poll_interval);
        if handles.len() >= SPAWN_IN_A_TASK_FROM {
            // The next claim need not wait until all of these are spawned.
            let shared = shared.clone();
            tokio::spawn(async move { spawn_attempts(&shared, work_fns, handles, result.claimed) });
        } else {
            spawn_attempts(shared, work_fns, handles, result.claimed);
        }
        Ok(wait.into_iter().chain(poll).min().unwrap_or(Duration::MAX))
    }

    /// Whether no attempt is in flight, and a claim then finds no work either.
    #[cfg(all(feature = "testing", feature = "sqlite-store"))]
    pub(super) async fn finds_nothing(&self) -> Result<bool> {
        Ok(self.shared.in_flight.free_slots(1) == 1 && !self.claim().await?.is_zero())
    }

    fn capacities(&self) -> BTreeMap<&'static str, KindCapacity> {
        let (registry, state) = (self.shared.registry.lock(), self.shared.in_flight.lock());
        let capacity = |(&id, kind): (&&'static str, &KindEntry)| {
            let counts = kind.limits.concurrency.is_some();
            let running = if counts {
                state.running.values().filter(|handle| handle.kind == id).count()
            } else {
                0
            };
            (id, KindCapacity { limits: kind.limits, running })
        };
        registry.kinds.iter().map(capacity).collect()
    }

    /// Makes a handle for each claimed work, and records the attempts as running.
    fn add_in_flight(&self, claimed: &[Claimed]) -> Vec<Arc<AttemptHandle>> {
        let handles: Vec<_> = claimed
            .iter()
            .map(|it| AttemptHandle::new(it.work.id, it.work.token, it.kind, it.needs.clone()))
            .collect();
        let mut state = self.shared.in_flight.lock();
        state
            .running
            .extend(handles.iter().map(|handle| ((handle.id, handle.token), handle.clone())));
        let is_shutting_down = state.shutdown.is_some();
        drop(state);
        // If the lease expired or a shutdown began during the claim, `stop_all` has missed these
        // attempts.
        if !self.shared.has_lease() {
            handles.iter().for_each(|handle| handle.stop(StopReason::LeaseLost));
        } else if is_shutting_down {
            handles.iter().for_each(|handle| handle.stop(StopReason::Shutdown));
        }
        handles
    }
}

fn spawn_attempts(
    shared: &Arc<Shared>,
    work_fns: WorkFns,
    handles: Vec<Arc<AttemptHandle>>,
    claimed: Vec<Claimed>,
) {
    for (handle, claimed) in handles.into_iter().zip(claimed) {
        let (id, kind, number) = (handle.id.0, handle.kind, claimed.work.attempt);
        let span = tracing::info_span!(parent: None, "work", id, kind, attempt = number);
        tokio::spawn(
            run_attempt(shared.clone(), handle, work_fns[kind].clone(), claimed).instrument(span),
        );
    }
}

impl Service for Dispatcher {
    const TASK: &'static str = "claim work";

    async fn run_once(&mut self) -> Result<Duration> {
        self.claim().await
    }

    async fn finish(&mut self) -> Result<(), BoxError> {
        let shared = &self.shared;
        shared.begin_shutdown(shared.settings.stop_grace);
        let all_ended = || shared.in_flight.until(|state| state.running.is_empty());
        tokio::select! {
            biased;
            () = all_ended() => {}
            () = shared.abort_after_grace() => drop(timeout(ABORT_TIMEOUT, all_ended()).await),
        }
        Ok(())
    }
}

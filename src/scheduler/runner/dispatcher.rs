//! Claims work whenever there is a free slot and something may be due, and starts its attempts.

use std::collections::BTreeMap;
use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout};
use tracing::Instrument;

use super::attempt::run_attempt;
use super::attempt_handle::{AttemptHandle, StopReason};
use super::burst::Burst;
use super::kind_registry::{KindEntry, WorkFns};
use super::partition_cache::Searched;
use super::service::{OP_TIMEOUT, Role, Service, with_timeout};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Constraint, ConstraintValues, Needs};
use crate::scheduler::ops::{Claim, ClaimResult, Claimed, KindCapacity, Search};
use crate::scheduler::store::{MAX_BATCH, PartitionHead};

/// How long a shutdown waits for aborted attempts to end. An attempt that blocks its runtime thread
/// for longer is left behind.
const ABORT_TIMEOUT: Duration = Duration::from_millis(250);

/// A claim of at least this many attempts spawns them from a separate task.
const SPAWN_IN_A_TASK_FROM: usize = 64;

/// The longest that claims go without a search of the partitions. Urgent work or a pause of which
/// the process has not heard yet waits no longer than this.
const REPEAT_LIMIT: Duration = Duration::from_millis(10);

pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    role: Role,
    repeat: Mutex<Option<Repeat>>,
}

/// A partition that has filled a claim by itself. During a burst, the next claims go straight to it.
struct Repeat {
    head: PartitionHead,
    /// The search of the partitions is good until then, while the bus has this count of queuings.
    until: Instant,
    queuings: u64,
}

/// Slots set aside for a claim in progress, so that the two dispatchers together never claim more
/// than the concurrency allows.
struct Reservation<'a> {
    dispatcher: &'a Dispatcher,
    slots: usize,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let Dispatcher { shared, role, .. } = self.dispatcher;
        shared.in_flight.lock().reserved -= self.slots;
        if *role == Role::Overflow {
            // The primary dispatcher may be asleep because these slots were reserved.
            shared.bus.on_queued.notify();
        }
    }
}

impl Dispatcher {
    pub(super) fn new(shared: Arc<Shared>, role: Role) -> Self {
        Self { shared, role, repeat: Mutex::default() }
    }

    /// Reserves free slots for one claim, or gives `None` if this dispatcher should not claim now.
    /// The overflow dispatcher claims only whole batches, and only during a backlog.
    fn reserve(&self) -> Option<Reservation<'_>> {
        let mut state = self.shared.in_flight.lock();
        let free = state.claimable_slots(self.shared.settings.concurrency);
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
        let revocations = shared.bus.revocations();
        let result = self.search_and_claim(slots, capacities).await?;

        let handles = self.add_in_flight(&result.claimed);
        drop(reservation);
        if !handles.is_empty() && shared.bus.revocations() != revocations {
            // A claim was revoked meanwhile, perhaps one of these. Maintenance may have checked the
            // claims before these were in `InFlight`, so it must check again.
            shared.bus.on_revoked.notify();
        }
        let (backlog, mut state) = (handles.len() == slots, shared.in_flight.lock());
        state.backlog = backlog;
        state.burst = Burst::after_claim(handles.len(), backlog);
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

    /// Runs one claim, on as few partitions as will do.
    async fn search_and_claim(
        &self,
        slots: usize,
        capacities: BTreeMap<&'static str, KindCapacity>,
    ) -> Result<ClaimResult> {
        let (shared, began) = (&*self.shared, Instant::now());
        let queuings = shared.bus.queuings();
        let repeat = self.repeat.lock().take().filter(|repeat| {
            began < repeat.until
                && repeat.queuings == queuings
                && shared.in_flight.lock().burst.frees_slots_early()
        });
        let (search, searched) = match &repeat {
            Some(repeat) => (Search::Again(repeat.head.clone()), None),
            None => {
                let values = shared.conditions.values();
                let (search, searched) =
                    shared.partitions.lock().search(slots, &values, &shared.bus);
                (search, Some(searched))
            }
        };
        let values = self.values_for(&search);
        let claim = Claim { node: shared.node, slots, capacities, values, search };
        let mut result = with_timeout(OP_TIMEOUT, shared.store.run(claim)).await?;

        let limit = result.wait.map_or(REPEAT_LIMIT, |wait| wait.min(REPEAT_LIMIT));
        let until = repeat.map_or(began + limit, |repeat| repeat.until);
        *self.repeat.lock() = result.filled_by.take().map(|head| Repeat { head, until, queuings });
        self.add_what_was_skipped(&mut result, searched);
        Ok(result)
    }

    /// The values that a search can need. A claim that held all of many conditions would have each
    /// `set_condition` copy them.
    fn values_for(&self, search: &Search) -> Arc<ConstraintValues> {
        let all = self.shared.conditions.values();
        let Search::Listed(listed) = search else { return all };
        let named = listed.iter().flat_map(|it| Needs::decode(&it.needs).constraints);
        let needed = Constraint::SYSTEM.into_iter().map(|(sensed, _)| sensed).chain(named);
        Arc::new(needed.filter_map(|it| all.get(&it).map(|holds| (it, *holds))).collect())
    }

    /// Completes the `wait` and the `constraints` of a claim that did not search all partitions.
    fn add_what_was_skipped(&self, result: &mut ClaimResult, searched: Option<Searched>) {
        let shared = &*self.shared;
        let Some(searched) = searched else {
            result.wait = Some(Duration::ZERO);
            return result.constraints.clone_from(&shared.in_flight.lock().due_constraints);
        };
        let (mut cache, found) = (shared.partitions.lock(), take(&mut result.conditional));
        let wait = if result.met_pause {
            // The cache has lost the paused partitions, so the next claim must search them all.
            *cache = Default::default();
            Some(Duration::ZERO)
        } else {
            cache.update(&searched, found, &shared.conditions.values(), &shared.bus)
        };
        result.wait = result.wait.into_iter().chain(wait).min();
        result.constraints.extend(cache.sensed_constraints());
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

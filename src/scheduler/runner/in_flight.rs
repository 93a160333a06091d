//! This process's attempts in flight, kept in memory. An attempt occupies a slot from its claim
//! until its outcome is written, except during a [`Burst`], so a crash loses a bounded number of
//! outcomes.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::attempt_handle::{AttemptHandle, StopReason};
use super::burst::{Burst, EXTRA_UNWRITTEN};
use crate::scheduler::model::{Constraint, WorkId};
use crate::scheduler::ops::Completion;
use crate::scheduler::store::MAX_BATCH;

#[derive(Default)]
pub(crate) struct InFlight {
    state: Mutex<InFlightState>,
    /// Notified when `running` or `unwritten` has become empty.
    emptied: Notify,
}

#[derive(Default)]
pub(super) struct InFlightState {
    /// The attempts that have not ended, by work id and claim token.
    pub(super) running: HashMap<(WorkId, i64), Arc<AttemptHandle>>,
    /// The attempts that have ended, until their outcomes are written.
    pub(super) unwritten: HashSet<(WorkId, i64)>,
    /// The outcomes of `unwritten` attempts that no completer has taken yet.
    pub(super) completions: Vec<Completion>,
    /// The slots reserved for claims in progress.
    pub(super) reserved: usize,
    /// The last claim filled all the slots that it had reserved, so more work is probably due.
    pub(super) backlog: bool,
    pub(super) burst: Burst,
    /// The constraints of the work that was due at the last claim.
    pub(super) due_constraints: BTreeSet<Constraint>,
    /// When the lease runs out, as far as this process knows.
    pub(super) lease_until: Option<Instant>,
    /// When the shutdown began, and its grace. `None` before a shutdown.
    pub(super) shutdown: Option<(Instant, Duration)>,
}

/// The services that an attempt's end wakes, besides the completer.
pub(super) struct ToWake {
    pub(super) dispatcher: bool,
    pub(super) overflow_completer: bool,
}

impl InFlightState {
    pub(super) fn free_slots(&self, concurrency: usize) -> usize {
        concurrency.saturating_sub(self.running.len() + self.unwritten.len())
    }

    /// How many attempts the next claim may begin.
    pub(super) fn claimable_slots(&self, concurrency: usize) -> usize {
        let is_early = self.burst.frees_slots_early() && self.unwritten.len() <= EXTRA_UNWRITTEN;
        if is_early {
            concurrency.saturating_sub(self.running.len())
        } else {
            self.free_slots(concurrency)
        }
    }

    /// The time left until `extra` after the end of the shutdown's grace. `None` before a shutdown.
    pub(super) fn grace_left(&self, extra: Duration) -> Option<Duration> {
        let (since, grace) = self.shutdown?;
        Some(grace.saturating_add(extra).saturating_sub(since.elapsed()))
    }
}

impl InFlight {
    pub(super) fn lock(&self) -> MutexGuard<'_, InFlightState> {
        self.state.lock()
    }

    pub(crate) fn free_slots(&self, concurrency: usize) -> usize {
        self.lock().free_slots(concurrency)
    }

    pub(crate) fn handles(&self) -> Vec<Arc<AttemptHandle>> {
        self.lock().running.values().cloned().collect()
    }

    pub(super) fn stop_all(&self, reason: &StopReason) {
        self.handles().iter().for_each(|handle| handle.stop(reason.clone()));
    }

    pub(super) fn abort_all(&self) {
        self.handles().iter().for_each(|handle| handle.abort());
    }

    /// Moves an attempt from `running` to `unwritten`. Gives the services to wake.
    pub(super) fn push_completion(&self, completion: Completion) -> ToWake {
        let mut state = self.lock();
        state.running.remove(&(completion.id, completion.token));
        state.unwritten.insert((completion.id, completion.token));
        state.completions.push(completion);
        if state.running.is_empty() {
            self.emptied.notify_waiters();
        }
        let waiting = state.completions.len();
        ToWake { dispatcher: state.burst.attempt_ended(), overflow_completer: waiting >= MAX_BATCH }
    }

    /// Frees the slots of attempts whose outcomes have reached the store.
    pub(super) fn mark_written(&self, completions: &[Completion]) {
        let mut state = self.lock();
        for completion in completions {
            state.unwritten.remove(&(completion.id, completion.token));
        }
        if state.unwritten.is_empty() {
            self.emptied.notify_waiters();
        }
    }

    /// Waits until `is_empty` holds. It may test only whether `running` and `unwritten` are empty,
    /// because no other change ends the wait.
    pub(super) async fn until(&self, is_empty: fn(&InFlightState) -> bool) {
        loop {
            let emptied = self.emptied.notified();
            if is_empty(&self.lock()) {
                return;
            }
            emptied.await;
        }
    }
}

//! Claims work whenever there is a free slot and something may be due, and starts its attempts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tracing::Instrument;

use super::attempt::attempt;
use super::attempt_handle::{Run, StopReason};
use super::kind_registry::{Handlers, Kind};
use super::service::{Part, STEP_LIMIT, Shift, within};
use super::shared::Shared;
use crate::BoxError;
use crate::scheduler::model::error::Result;
use crate::scheduler::ops::{Claim, Claimed, Want};
use crate::scheduler::store::PAGE;

/// How long attempts get to notice that they are abandoned. One that blocks its thread is left
/// behind.
const ABANDON_LIMIT: Duration = Duration::from_millis(250);

/// From this many attempts on, a task of its own starts them.
const LAUNCH_ASIDE: usize = 64;

pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    shift: Shift,
}

/// Slots that are kept for a claim that is on its way.
struct Reservation<'a> {
    dispatcher: &'a Dispatcher,
    slots: usize,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let Dispatcher { shared, shift } = self.dispatcher;
        shared.ledger.books().reserved -= self.slots;
        if *shift == Shift::Relief {
            // The regular one may be resting for want of these slots.
            shared.hub.on_queued.ring();
        }
    }
}

impl Dispatcher {
    pub(super) fn new(shared: Arc<Shared>, shift: Shift) -> Self {
        Self { shared, shift }
    }

    /// The relief claims only whole pages of a backlog.
    fn reserve(&self) -> Option<Reservation<'_>> {
        let mut books = self.shared.ledger.books();
        let free = books.free_slots(self.shared.settings.concurrency);
        let slots = free.saturating_sub(books.reserved).min(PAGE);
        let worthwhile = match self.shift {
            Shift::Regular => slots > 0,
            Shift::Relief => slots == PAGE && books.backlog,
        };
        (worthwhile && books.stopping.is_none()).then(|| {
            books.reserved += slots;
            Reservation { dispatcher: self, slots }
        })
    }

    /// Gives how long until there may be more to claim, which is zero if it claimed any.
    async fn claim(&self) -> Result<Duration> {
        let shared = &self.shared;
        if !shared.has_lease() {
            // Not every renewal rings.
            return Ok(shared.settings.poll_interval);
        }
        // The recorder rings when it frees a slot.
        let Some(reservation) = self.reserve() else { return Ok(Duration::MAX) };
        let handlers = shared.roster.lock().handlers();
        let wants = self.wants();
        if wants.is_empty() {
            return Ok(Duration::MAX);
        }
        let slots = reservation.slots;
        let claim = Claim { node: shared.node, slots, wants, facts: shared.conditions.facts() };
        let revocations = shared.hub.revocations();
        let haul = within(STEP_LIMIT, shared.store.run(claim)).await?;

        let runs = self.hold(&haul.claimed);
        drop(reservation);
        if !runs.is_empty() && shared.hub.revocations() != revocations {
            // The keeper may have acted on that news before these were in the ledger.
            shared.hub.on_revoked.ring();
        }
        let (backlog, mut books) = (runs.len() == slots, shared.ledger.books());
        books.backlog = backlog;
        let before = std::mem::replace(&mut books.due_constraints, haul.constraints.clone());
        drop(books);
        if backlog {
            shared.on_backlog.ring();
        }
        if before != haul.constraints {
            shared.on_constraints.ring();
        }
        if !haul.constraints.is_empty() {
            // One may have been lost while the claim was on its way.
            shared.stop_the_unfit(&runs);
        }

        let wait = if runs.is_empty() { haul.wait } else { Some(Duration::ZERO) };
        let poll = (!shared.store.is_exclusive()).then_some(shared.settings.poll_interval);
        if runs.len() >= LAUNCH_ASIDE {
            // The next claim need not wait for that.
            let shared = shared.clone();
            tokio::spawn(async move { launch(&shared, handlers, runs, haul.claimed) });
        } else {
            launch(shared, handlers, runs, haul.claimed);
        }
        Ok(wait.into_iter().chain(poll).min().unwrap_or(Duration::MAX))
    }

    /// Whether nothing is held, and a claim then finds nothing either.
    #[cfg(all(feature = "testing", feature = "sqlite"))]
    pub(super) async fn finds_nothing(&self) -> Result<bool> {
        Ok(self.shared.ledger.free_slots(1) == 1 && !self.claim().await?.is_zero())
    }

    fn wants(&self) -> BTreeMap<&'static str, Want> {
        let (roster, books) = (self.shared.roster.lock(), self.shared.ledger.books());
        let want = |(&id, kind): (&&'static str, &Kind)| {
            let counts = kind.limits.concurrency.is_some();
            let running = if counts {
                books.running.values().filter(|run| run.kind == id).count()
            } else {
                0
            };
            (id, Want { limits: kind.limits, running })
        };
        roster.kinds.iter().map(want).collect()
    }

    fn hold(&self, claimed: &[Claimed]) -> Vec<Arc<Run>> {
        let runs: Vec<_> = claimed
            .iter()
            .map(|it| Run::new(it.work.id, it.work.token, it.kind, it.needs.clone()))
            .collect();
        let mut books = self.shared.ledger.books();
        books.running.extend(runs.iter().map(|run| ((run.id, run.token), run.clone())));
        let is_stopping = books.stopping.is_some();
        drop(books);
        // Either may have come while the claim was on its way, and so have missed these.
        if !self.shared.has_lease() {
            runs.iter().for_each(|run| run.stop(StopReason::LeaseLost));
        } else if is_stopping {
            runs.iter().for_each(|run| run.stop(StopReason::Shutdown));
        }
        runs
    }
}

fn launch(shared: &Arc<Shared>, handlers: Handlers, runs: Vec<Arc<Run>>, claimed: Vec<Claimed>) {
    for (run, claimed) in runs.into_iter().zip(claimed) {
        let (id, kind, number) = (run.id.0, run.kind, claimed.work.attempt);
        let span = tracing::info_span!(parent: None, "work", id, kind, attempt = number);
        tokio::spawn(
            attempt(shared.clone(), run, handlers[kind].clone(), claimed).instrument(span),
        );
    }
}

impl Part for Dispatcher {
    const TASK: &'static str = "claim work";

    async fn act(&mut self) -> Result<Duration> {
        self.claim().await
    }

    async fn finish(&mut self) -> Result<(), BoxError> {
        let shared = &self.shared;
        shared.begin_shutdown(shared.settings.stop_grace);
        let all_ended = || shared.ledger.until(|books| books.running.is_empty());
        tokio::select! {
            biased;
            () = all_ended() => {}
            () = shared.end_of_grace() => drop(timeout(ABANDON_LIMIT, all_ended()).await),
        }
        Ok(())
    }
}

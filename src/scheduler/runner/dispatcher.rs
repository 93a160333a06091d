//! Claims work whenever there is a free slot and something may be due, and starts its attempts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tracing::Instrument;

use super::attempt::attempt;
use super::pace::{Part, STEP_LIMIT, within};
use super::roster::Kind;
use super::run::{Run, StopReason};
use super::shared::Shared;
use crate::scheduler::changes::Bell;
use crate::scheduler::error::Result;
use crate::scheduler::steps::{Claim, Claimed, PAGE, Want};
use crate::scheduler::trouble::Trouble;
use crate::{Actor, BoxError, Exit, OnTask, Timer, Worker};

/// How long attempts get to notice that they are abandoned. One that blocks its thread is left behind.
const ABANDON_LIMIT: Duration = Duration::from_millis(250);

pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    alarm: Option<Timer>,
    trouble: Trouble,
}

impl Dispatcher {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, alarm: None, trouble: Trouble::new("claim work") }
    }

    /// Gives how long until there may be more to claim, which is zero if it claimed any.
    async fn claim(&mut self) -> Result<Duration> {
        let shared = &self.shared;
        let slots = shared.ledger.free_slots(shared.settings.concurrency).min(PAGE);
        let wants = self.wants();
        // The recorder rings when it frees a slot, and the keeper when it has a lease again.
        if slots == 0
            || wants.is_empty()
            || !shared.has_lease()
            || shared.ledger.books().stopping.is_some()
        {
            return Ok(Duration::MAX);
        }
        let claim = Claim { node: shared.node, slots, wants, facts: shared.conditions.facts() };
        let revocations = shared.hub.revocations();
        let haul = within(STEP_LIMIT, shared.store.run(claim)).await?;

        let wait = if haul.claimed.is_empty() {
            haul.wait.unwrap_or(Duration::MAX)
        } else {
            Duration::ZERO
        };
        let runs = self.hold(&haul.claimed);
        if !runs.is_empty() && shared.hub.revocations() != revocations {
            // The keeper may have acted on that news before these were in the ledger.
            shared.hub.on_revoked.ring();
        }
        let before =
            std::mem::replace(&mut shared.ledger.books().due_constraints, haul.constraints.clone());
        if before != haul.constraints {
            shared.on_constraints.ring();
        }
        if !haul.constraints.is_empty() {
            // One may have been lost while the claim was on its way.
            shared.stop_the_unfit(&runs);
        }
        self.launch(runs, haul.claimed);
        Ok(if shared.store.is_exclusive() { wait } else { wait.min(shared.settings.poll_interval) })
    }

    /// Whether nothing is held, and a claim then finds nothing either.
    #[cfg(all(feature = "testing", feature = "sqlite"))]
    pub(super) async fn finds_nothing(&mut self) -> Result<bool> {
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
        if books.stopping.is_some() {
            runs.iter().for_each(|run| run.stop(StopReason::Shutdown));
        }
        runs
    }

    fn launch(&self, runs: Vec<Arc<Run>>, claimed: Vec<Claimed>) {
        let roster = self.shared.roster.lock();
        for (run, claimed) in runs.into_iter().zip(claimed) {
            let span = tracing::info_span!(parent: None, "work", id = run.id.0, kind = run.kind, attempt = claimed.work.attempt);
            let handler = roster.kinds[run.kind].handler.clone();
            tokio::spawn(attempt(self.shared.clone(), run, handler, claimed).instrument(span));
        }
    }
}

impl Part for Dispatcher {
    fn bell(&self) -> &Bell {
        &self.shared.hub.on_queued
    }

    fn alarm(&mut self) -> &mut Option<Timer> {
        &mut self.alarm
    }

    async fn act(&mut self) -> Duration {
        if let Some(left) = self.trouble.wait_left() {
            return left;
        }
        let claimed = self.claim().await;
        claimed
            .inspect(|_| self.trouble.succeeded())
            .unwrap_or_else(|error| self.trouble.failed(&error))
    }
}

impl Actor for Dispatcher {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.bell().ring();
        Ok(())
    }

    async fn on_stop(&mut self, _: &Exit) -> Result<(), BoxError> {
        if !self.myself().is_closed() {
            return Ok(());
        }
        let ledger = &self.shared.ledger;
        self.shared.begin_shutdown(self.shared.settings.stop_grace);
        let grace = ledger
            .books()
            .stopping
            .map_or(Duration::ZERO, |(since, grace)| grace.saturating_sub(since.elapsed()));
        let all_ended = || ledger.until(|books| books.running.is_empty());
        if timeout(grace, all_ended()).await.is_err() {
            ledger.runs().iter().for_each(|run| run.abandon());
            let _ = timeout(ABANDON_LIMIT, all_ended()).await;
        }
        Ok(())
    }
}

//! Claims work whenever there is a free slot and something may be due, and starts its attempts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tracing::Instrument;

use super::attempt::attempt;
use super::pace::{Part, STEP_LIMIT, within};
use super::roster::{Handlers, Kind};
use super::run::{Run, StopReason};
use super::shared::Shared;
use crate::scheduler::changes::Bell;
use crate::scheduler::error::Result;
use crate::scheduler::steps::{Claim, Claimed, PAGE, Want};
use crate::scheduler::trouble::Trouble;
use crate::{Actor, BoxError, Exit, OnTask, Timer, Worker};

/// How long attempts get to notice that they are abandoned. One that blocks its thread is left
/// behind.
const ABANDON_LIMIT: Duration = Duration::from_millis(250);

/// From this many attempts on, a task of its own starts them.
const LAUNCH_ASIDE: usize = 64;

pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    alarm: Option<Timer>,
    trouble: Trouble,
    /// The last claim got a whole page.
    backlog: bool,
}

impl Dispatcher {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, alarm: None, trouble: Trouble::new("claim work"), backlog: false }
    }

    /// Gives how long until there may be more to claim, which is zero if it claimed any.
    async fn claim(&mut self) -> Result<Duration> {
        let free = self.shared.ledger.free_slots(self.shared.settings.concurrency);
        // A server works on each claim with one processor, so a backlog gets two at once.
        let twice = self.backlog && self.shared.store.is_remote();
        let second = if twice { free.saturating_sub(PAGE).min(PAGE) } else { 0 };
        let (first, second) =
            tokio::join!(self.claim_up_to(free.min(PAGE)), self.claim_up_to(second));
        let ((claimed, wait), (_, other_wait)) = (first?, second?);
        self.backlog = claimed == PAGE;
        Ok(wait.min(other_wait))
    }

    /// Gives how much it claimed, and the wait.
    async fn claim_up_to(&self, slots: usize) -> Result<(usize, Duration)> {
        let shared = &self.shared;
        // The recorder rings when it frees a slot, and the keeper when it has a lease again.
        if slots == 0 || !shared.has_lease() || shared.ledger.books().stopping.is_some() {
            return Ok((0, Duration::MAX));
        }
        let handlers = shared.roster.lock().handlers();
        let wants = self.wants();
        if wants.is_empty() {
            return Ok((0, Duration::MAX));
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
        let claimed = runs.len();
        match (claimed, self.shared.clone()) {
            // The next claim need not wait for that.
            (LAUNCH_ASIDE.., shared) => {
                _ = tokio::spawn(async move { launch(&shared, handlers, runs, haul.claimed) })
            }
            (_, shared) => launch(&shared, handlers, runs, haul.claimed),
        }
        let polls = !shared.store.is_exclusive();
        Ok((claimed, if polls { wait.min(shared.settings.poll_interval) } else { wait }))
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

//! The supervisor as an actor: it answers failures, and its hooks start and stop its children.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::policy::{Policy, Strategy};
use super::roster::Roster;
use super::ward::Charge;
use crate::actor::definition::{Actor, OnTask};
use crate::actor::race::race;
use crate::error::BoxError;
use crate::worker::{Exit, Terminate, Worker, WorkerBuilder};

/// Dropped with the supervisor's factory, when the supervisor has ended in whatever way.
struct Wardship(Arc<Roster>);

impl Drop for Wardship {
    fn drop(&mut self) {
        self.0.all_from(0).iter().rev().for_each(Charge::abandon);
    }
}

pub(super) struct Tree {
    policy: Policy,
    roster: Arc<Roster>,
    /// The restarts within the policy's window.
    restarts: VecDeque<Instant>,
    /// Coupled children before this key have started, or have a call for attention on its way.
    next_to_start: u64,
}

impl Tree {
    pub(super) fn factory(policy: Policy) -> (Arc<Roster>, impl FnMut() -> Self + Send + 'static) {
        let wardship = Wardship(Arc::default());
        let roster = wardship.0.clone();
        (roster, move || {
            let wardship = &wardship;
            Self { policy, roster: wardship.0.clone(), restarts: VecDeque::new(), next_to_start: 0 }
        })
    }

    pub(super) async fn attend(&mut self, key: u64) {
        let charge = self.roster.get(key);
        let mut delay = Duration::ZERO;
        if let Some(charge) = &charge
            && let Some((exit, failures)) = charge.take_failure(self.policy.probation())
        {
            if !self.may_restart() {
                let Policy { max_restarts, window, .. } = self.policy;
                let child = charge.core.label();
                charge.blame(exit.clone());
                let why = format!(
                    "its children needed more than {max_restarts} restarts within {window:?}; \
                     the last was {child}, because {exit}"
                );
                tracing::warn!(worker = self.myself().name(), why, "a supervisor gives up");
                return self.quit_with(why);
            }
            delay = self.policy.delay(failures);
            let coupled = match self.policy.strategy {
                Strategy::OneForOne => Vec::new(),
                Strategy::OneForAll => self.roster.all_from(0),
                Strategy::RestForOne => self.roster.all_from(key),
            };
            for charge in coupled.iter().rev() {
                charge.suspend().await;
                self.next_to_start = self.next_to_start.min(charge.key);
            }
        }
        if self.is_coupled() {
            if charge.is_some_and(|charge| charge.is_down()) {
                self.next_to_start = self.next_to_start.min(key);
            }
            self.start_in_order(delay).await;
        } else if let Some(charge) = charge {
            charge.clear(delay);
        }
    }

    fn is_coupled(&self) -> bool {
        self.policy.strategy != Strategy::OneForOne
    }

    fn may_restart(&mut self) -> bool {
        while self.restarts.front().is_some_and(|at| at.elapsed() >= self.policy.window) {
            self.restarts.pop_front();
        }
        self.restarts.push_back(Instant::now());
        self.restarts.len() <= self.policy.max_restarts
    }

    /// Starts the waiting children one by one, after `delay`. It breaks off when any has failed,
    /// whose own call for attention will bring it back.
    async fn start_in_order(&mut self, delay: Duration) {
        let me = self.myself();
        let Self { roster, next_to_start, .. } = self;
        let starting = async {
            if !delay.is_zero() {
                let _ = timeout(delay, me.core().hive.shutting_down()).await;
            }
            while let Some(charge) = roster.first_from(*next_to_start) {
                if roster.has_failure() {
                    return;
                }
                charge.clear(Duration::ZERO);
                charge.settled().await;
                if charge.has_failed() {
                    return;
                }
                *next_to_start = charge.key + 1;
            }
        };
        // A long backoff or a stuck start hook must not keep the supervisor from an earlier child
        // that has failed, nor from stopping. Both reasons to stop wake it.
        let must_stop = || me.is_closed() || me.core().is_restart_requested();
        let stop = poll_fn(|_| if must_stop() { Poll::Ready(()) } else { Poll::Pending });
        race(stop, race(starting, roster.failure())).await;
    }

    /// Stops the children for good, the newest first.
    async fn dismiss_children(&self, how: Terminate) {
        let charges = self.roster.all_from(0);
        let mut may_revive = how == Terminate::Drain;
        for (index, charge) in charges.iter().enumerate().rev() {
            // Its hooks and jobs may call any older sibling.
            if may_revive && charge.has_more_to_run() {
                may_revive = false;
                self.revive(&charges[..index]).await;
            }
            charge.dismiss(how).await;
        }
    }

    /// Starts those that are down, the oldest first and without a backoff.
    async fn revive(&self, charges: &[Charge]) {
        for charge in charges {
            charge.hurry();
            if self.is_coupled() {
                let _ = timeout(charge.patience_for_start(), charge.settled()).await;
            }
        }
    }
}

impl Actor for Tree {
    type Handle = Worker<Self>;
    type Host = OnTask;

    fn settings() -> WorkerBuilder {
        Worker::builder().supervisor()
    }

    async fn on_start(&mut self) -> Result<(), BoxError> {
        if self.is_coupled() {
            self.start_in_order(Duration::ZERO).await;
        } else {
            self.roster.all_from(0).iter().for_each(|charge| charge.clear(Duration::ZERO));
        }
        Ok(())
    }

    /// Unlike other actors', this also runs after a start hook that was cut off.
    async fn on_stop(&mut self, exit: &Exit) -> Result<(), BoxError> {
        let me = self.myself();
        if !me.core().is_exhausted() {
            for charge in self.roster.all_from(0).iter().rev() {
                charge.suspend().await;
            }
            // With an empty mailbox, a later drain would end this supervisor without another state,
            // and so without running the children's jobs.
            if let Some(oldest) = self.roster.first_from(0) {
                self.roster.call_attention(me.core(), oldest.key);
            }
        }
        // It may have been closed meanwhile, by a parent that will give it no other state.
        if me.is_closed() {
            let now = matches!(exit, Exit::Terminated);
            self.dismiss_children(if now { Terminate::Now } else { Terminate::Drain }).await;
        }
        Ok(())
    }
}

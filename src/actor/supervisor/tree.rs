//! The supervisor as an actor: it answers failures, and its hooks start and stop its children.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::policy::{Policy, Strategy};
use super::ward::Charge;
use crate::actor::definition::{Actor, OnTask};
use crate::actor::race::race;
use crate::error::BoxError;
use crate::mailbox::Signal;
use crate::worker::{Call, Core, Exit, Job, Quiet, Terminate, Worker};

/// A supervisor's children, oldest first. It outlasts the supervisor's own restarts.
#[derive(Default)]
pub(super) struct Roster {
    charges: Mutex<BTreeMap<u64, Charge>>,
    keys: AtomicU64,
    /// A child has failed. Its call for attention does not wake a supervisor that is in a job.
    pub(super) failed: Notify,
}

impl Roster {
    pub(super) fn next_key(&self) -> u64 {
        self.keys.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn adopt(&self, supervisor: &Arc<Core>, charge: Charge) {
        self.charges.lock().insert(charge.key, charge.clone());
        if charge.is_gone() {
            self.forget(charge.key);
        } else if !self.call_attention(supervisor, charge.key) {
            charge.abandon();
        }
    }

    pub(super) fn forget(&self, key: u64) {
        let _charge = self.charges.lock().remove(&key);
    }

    /// Has the supervisor look at a child. Gives whether it will.
    pub(super) fn call_attention(&self, supervisor: &Arc<Core>, key: u64) -> bool {
        Call::new(supervisor, Job::new_async(key, Tree::attend)).try_send_into(Quiet).is_ok()
    }

    fn from(&self, first: u64) -> Vec<Charge> {
        self.charges.lock().range(first..).map(|(_, charge)| charge.clone()).collect()
    }
}

/// Dropped with the supervisor's factory, when the supervisor has ended in whatever way.
struct Wardship(Arc<Roster>);

impl Drop for Wardship {
    fn drop(&mut self) {
        self.0.from(0).iter().rev().for_each(Charge::abandon);
    }
}

pub(super) struct Tree {
    policy: Policy,
    roster: Arc<Roster>,
    /// The restarts within the policy's window.
    restarts: VecDeque<Instant>,
}

impl Tree {
    pub(super) fn factory(policy: Policy) -> (Arc<Roster>, impl FnMut() -> Self + Send + 'static) {
        let wardship = Wardship(Arc::default());
        let roster = wardship.0.clone();
        (roster, move || {
            let wardship = &wardship;
            Self { policy, roster: wardship.0.clone(), restarts: VecDeque::new() }
        })
    }

    async fn attend(&mut self, key: u64) {
        let charge = self.roster.charges.lock().get(&key).cloned();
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
                Strategy::OneForAll => self.roster.from(0),
                Strategy::RestForOne => self.roster.from(key),
            };
            for charge in coupled.iter().rev() {
                charge.suspend().await;
            }
        }
        match (self.policy.strategy, charge) {
            (Strategy::OneForOne, Some(charge)) => charge.clear(delay),
            (Strategy::OneForOne, None) => {}
            _ => self.start_children(delay).await,
        }
    }

    fn may_restart(&mut self) -> bool {
        while self.restarts.front().is_some_and(|at| at.elapsed() >= self.policy.window) {
            self.restarts.pop_front();
        }
        self.restarts.push_back(Instant::now());
        self.restarts.len() <= self.policy.max_restarts
    }

    /// Clears the waiting children, after `delay`. If they depend on each other, it goes one by
    /// one, and no further than one that has failed, whose own call for attention will bring it
    /// back.
    async fn start_children(&self, delay: Duration) {
        let (me, charges) = (self.myself(), self.roster.from(0));
        let starting = async {
            if !delay.is_zero() {
                let _ = timeout(delay, me.core().hive.shutting_down()).await;
            }
            for charge in &charges {
                charge.clear(Duration::ZERO);
                if self.policy.strategy != Strategy::OneForOne {
                    charge.settled().await;
                    if charge.has_failed() {
                        return;
                    }
                }
            }
        };
        // A long backoff or a stuck start hook must not keep the supervisor from an earlier child
        // that has failed, nor from stopping. Both reasons to stop wake it.
        let failure = async {
            while !charges.iter().any(Charge::has_failed) {
                self.roster.failed.notified().await;
            }
        };
        let must_stop = || me.is_closed() || me.core().mailbox.signals().has(Signal::RECYCLE);
        let stop = poll_fn(|_| if must_stop() { Poll::Ready(()) } else { Poll::Pending });
        race(starting, race(failure, stop)).await;
    }
}

impl Actor for Tree {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.start_children(Duration::ZERO).await;
        Ok(())
    }

    async fn on_stop(&mut self, exit: &Exit) -> Result<(), BoxError> {
        let me = self.myself();
        let for_good = me.core().mailbox.is_spent();
        let how = if matches!(exit, Exit::Terminated) { Terminate::Now } else { Terminate::Drain };
        for charge in self.roster.from(0).iter().rev() {
            if for_good {
                charge.dismiss(how).await;
            } else {
                charge.suspend().await;
                // With an empty mailbox, a drain would end this supervisor without another state,
                // and so without running the child's jobs.
                self.roster.call_attention(me.core(), charge.key);
            }
        }
        Ok(())
    }
}

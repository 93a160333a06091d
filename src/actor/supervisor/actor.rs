//! The supervisor as an actor: its jobs handle its children's failures, and its hooks start and
//! stop the children.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::child::ChildEntry;
use super::children::Children;
use super::policy::{Policy, Strategy};
use crate::actor::race::race;
use crate::actor::traits::{Actor, OnTask};
use crate::error::BoxError;
use crate::worker::{Exit, Terminate, Worker, WorkerBuilder};

/// Owned by the supervisor's factory, and so dropped when the supervisor has ended in any way, but
/// not when it restarts.
struct KillChildrenOnDrop(Arc<Children>);

impl Drop for KillChildrenOnDrop {
    fn drop(&mut self) {
        self.0.all_from(0).iter().rev().for_each(ChildEntry::kill);
    }
}

/// The error with which a supervisor gives up. Its source is the last failure of a child.
#[derive(Debug)]
struct GaveUp {
    why: String,
    last: Exit,
}

impl fmt::Display for GaveUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.why)
    }
}

impl std::error::Error for GaveUp {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.last.error()?)
    }
}

pub(super) struct SupervisorActor {
    policy: Policy,
    children: Arc<Children>,
    /// The restarts within the policy's window.
    restarts: VecDeque<Instant>,
    /// With coupled children, each child before this key has started, or has an `on_child_event`
    /// job queued.
    next_to_start: u64,
}

impl SupervisorActor {
    pub(super) fn factory(
        policy: Policy,
    ) -> (Arc<Children>, impl FnMut() -> Self + Send + 'static) {
        let kill_on_drop = KillChildrenOnDrop(Arc::default());
        let children = kill_on_drop.0.clone();
        (children, move || {
            let kill_on_drop = &kill_on_drop;
            Self {
                policy,
                children: kill_on_drop.0.clone(),
                restarts: VecDeque::new(),
                next_to_start: 0,
            }
        })
    }

    /// The supervisor's only job. It is queued when the child `key` is added, ends a state or ends
    /// for good, and applies the policy to the child's current status.
    pub(super) async fn on_child_event(&mut self, key: u64) {
        let child = self.children.get(key);
        let mut delay = Duration::ZERO;
        if let Some(child) = &child
            && let Some((exit, failures)) = child.take_failure(self.policy.reset_after())
        {
            if !self.may_restart() {
                let Policy { max_restarts, window, .. } = self.policy;
                let label = child.core.label();
                child.keep_failed(exit.clone());
                let why = format!(
                    "its children needed more than {max_restarts} restarts within {window:?}; \
                     the last was {label}, because {exit}"
                );
                tracing::warn!(worker = self.myself().name(), why, "a supervisor gives up");
                return self.quit_with(GaveUp { why, last: exit });
            }
            delay = self.policy.delay(failures);
            let coupled = match self.policy.strategy {
                Strategy::OneForOne => Vec::new(),
                Strategy::OneForAll => self.children.all_from(0),
                Strategy::RestForOne => self.children.all_from(key),
            };
            for child in coupled.iter().rev() {
                child.stop_for_restart().await;
                self.next_to_start = self.next_to_start.min(child.key);
            }
        }
        if self.is_coupled() {
            if child.is_some_and(|child| child.is_down()) {
                self.next_to_start = self.next_to_start.min(key);
            }
            self.start_in_order(delay).await;
        } else if let Some(child) = child {
            child.allow_start(delay);
        }
    }

    /// Whether one child's failure restarts others. Such children also start one after another.
    fn is_coupled(&self) -> bool {
        self.policy.strategy != Strategy::OneForOne
    }

    /// Counts a restart, and gives whether it is within the policy's limit.
    fn may_restart(&mut self) -> bool {
        while self.restarts.front().is_some_and(|at| at.elapsed() >= self.policy.window) {
            self.restarts.pop_front();
        }
        self.restarts.push_back(Instant::now());
        self.restarts.len() <= self.policy.max_restarts
    }

    /// Starts the waiting children one by one, after `delay`. Returns early if any child has
    /// failed; the `on_child_event` job of that child then calls this again.
    async fn start_in_order(&mut self, delay: Duration) {
        let me = self.myself();
        let Self { children, next_to_start, .. } = self;
        let starting = async {
            if !delay.is_zero() {
                let _ = timeout(delay, me.core().hive.shutting_down()).await;
            }
            while let Some(child) = children.first_from(*next_to_start) {
                if children.has_failure() {
                    return;
                }
                child.allow_start(Duration::ZERO);
                child.start_finished().await;
                if child.has_failed() {
                    return;
                }
                *next_to_start = child.key + 1;
            }
        };
        // A long backoff or a stuck start hook must not keep the supervisor from handling an
        // earlier child's failure, nor from stopping. Closing and a restart request both wake the
        // supervisor's task, so `stop` need not register a waker.
        let must_stop = || me.is_closed() || me.core().is_restart_requested();
        let stop = poll_fn(|_| if must_stop() { Poll::Ready(()) } else { Poll::Pending });
        race(stop, race(starting, children.wait_for_failure())).await;
    }

    /// Stops the children for good, the newest first unless the policy stops them together.
    async fn stop_children(&self, how: Terminate) {
        let entries = self.children.all_from(0);
        if self.policy.stops_together {
            return ChildEntry::stop_together(entries, how).await;
        }
        let mut may_start_siblings = how == Terminate::Drain;
        for (index, child) in entries.iter().enumerate().rev() {
            // This child's hooks and jobs may call any older sibling, so those must be running.
            if may_start_siblings && child.has_more_to_run() {
                may_start_siblings = false;
                self.start_for_drain(&entries[..index]).await;
            }
            child.stop(how).await;
        }
    }

    /// Starts the children in `entries` that are down, the oldest first and without a backoff.
    async fn start_for_drain(&self, entries: &[ChildEntry]) {
        for child in entries {
            child.skip_backoff();
            if self.is_coupled() {
                let _ = timeout(child.start_timeout(), child.start_finished()).await;
            }
        }
    }
}

impl Actor for SupervisorActor {
    type Handle = Worker<Self>;
    type Host = OnTask;

    fn settings() -> WorkerBuilder {
        Worker::builder().supervisor()
    }

    async fn on_start(&mut self) -> Result<(), BoxError> {
        if self.is_coupled() {
            self.start_in_order(Duration::ZERO).await;
        } else {
            self.children.all_from(0).iter().for_each(|child| child.allow_start(Duration::ZERO));
        }
        Ok(())
    }

    /// Unlike the stop hook of other actors, this also runs after an aborted start hook.
    async fn on_stop(&mut self, exit: &Exit) -> Result<(), BoxError> {
        let me = self.myself();
        if !me.core().is_exhausted() {
            for child in self.children.all_from(0).iter().rev() {
                child.stop_for_restart().await;
            }
            // Leave a job queued. With an empty mailbox, a later drain would end this supervisor
            // without another state, and so without running the children's jobs.
            if let Some(oldest) = self.children.first_from(0) {
                self.children.notify(me.core(), oldest.key);
            }
        }
        // Checked after the children's stops, during which a parent may have closed this
        // supervisor.
        if me.is_closed() {
            let now = matches!(exit, Exit::Terminated);
            self.stop_children(if now { Terminate::Now } else { Terminate::Drain }).await;
        }
        Ok(())
    }
}

//! The tie between one child and its supervisor: a [`ChildGate`] in the child's loop, a [`ChildEntry`] in
//! the supervisor's roster, and the [`ChildStatus`] that both write.
//!
//! The post holds levels, not events, so neither side can act on stale news: whoever is woken reads
//! how things stand now.

use std::sync::Arc;
use std::time::Duration;

use futures_core::future::BoxFuture;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::Supervisor;
use super::policy::{ChildSpec, RestartKind, STOP_TIMEOUT};
use crate::actor::race::race;
use crate::worker::{Core, Exit, RestartGate, Stopped, Terminate, depending_on};

#[derive(Default)]
struct ChildStatus {
    lifecycle: Lifecycle,
    /// How the last state ended, until the supervisor has dealt with that.
    failure: Option<Exit>,
    /// The supervisor will clear the child no more.
    no_more_starts: bool,
    /// When the last state's start hook succeeded, if it did.
    started_at: Option<Instant>,
    /// Failures since the child last stayed up for long.
    failure_streak: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Lifecycle {
    /// It has no state. Only the supervisor moves it on.
    #[default]
    Waiting,
    /// It may build a state once `delay` has passed. The supervisor can take that back.
    StartAllowed {
        since: Instant,
        delay: Duration,
    },
    Starting,
    Running,
    Ended,
}

pub(super) struct ChildGate {
    supervisor: Supervisor,
    key: u64,
    kind: RestartKind,
    status: watch::Sender<ChildStatus>,
}

#[derive(Clone)]
pub(super) struct ChildEntry {
    pub(super) key: u64,
    pub(super) core: Arc<Core>,
    kind: RestartKind,
    stop_timeout: Duration,
    status: watch::Sender<ChildStatus>,
}

impl ChildGate {
    /// The charge needs the worker, which needs the ward first.
    pub(super) fn new(
        supervisor: Supervisor,
        child: &ChildSpec,
    ) -> (Self, impl FnOnce(Arc<Core>) -> ChildEntry + use<>) {
        let (key, status) = (supervisor.children.next_key(), watch::Sender::default());
        let ChildSpec { kind, stop_timeout, .. } = *child;
        let gate = Self { supervisor, key, kind, status: status.clone() };
        (gate, move |core| ChildEntry { key, core, kind, stop_timeout, status })
    }

    async fn wait_until_allowed(&self, core: &Core) -> bool {
        let mut changes = self.status.subscribe();
        loop {
            let (mut backoff_left, shutting_down) = (None, core.hive.is_shutting_down());
            let begun = self.status.send_if_modified(|status| {
                let Lifecycle::StartAllowed { since, delay } = status.lifecycle else {
                    return false;
                };
                backoff_left = Some(delay.saturating_sub(since.elapsed()));
                let due = shutting_down || backoff_left == Some(Duration::ZERO);
                if due {
                    // Under the lock under which the supervisor raises them, so they meant the last
                    // state.
                    core.clear_restart_request();
                    (status.lifecycle, status.started_at) = (Lifecycle::Starting, None);
                }
                due
            });
            if begun {
                return true;
            }
            match backoff_left {
                Some(left) => {
                    _ = timeout(left, race(changes.changed(), core.hive.shutting_down())).await
                }
                None => {
                    let decided = |status: &ChildStatus| {
                        status.lifecycle != Lifecycle::Waiting || status.no_more_starts
                    };
                    wait_until(&self.status, self.supervisor.core(), decided).await;
                    if self.status.borrow().will_never_start() {
                        return false;
                    }
                }
            }
        }
    }
}

impl ChildStatus {
    fn will_never_start(&self) -> bool {
        self.no_more_starts && self.lifecycle == Lifecycle::Waiting
    }

    /// Clears a child that is down for a state at once, unless it has a failure to answer for.
    fn skip_backoff(&mut self) -> bool {
        let waits = self.lifecycle == Lifecycle::Waiting && self.failure.is_none();
        let due = waits || matches!(self.lifecycle, Lifecycle::StartAllowed { .. });
        if due {
            self.lifecycle =
                Lifecycle::StartAllowed { since: Instant::now(), delay: Duration::ZERO };
        }
        due
    }
}

impl RestartGate for ChildGate {
    fn restarts_after(&self, exit: &Exit) -> bool {
        let shutting_down = self.supervisor.core().hive.is_shutting_down();
        let status = self.status.borrow();
        // A shutdown skips the backoff, so trying a failed start again would spin.
        let would_spin = shutting_down
            && status.lifecycle == Lifecycle::Starting
            && !matches!(exit, Exit::Restarting);
        self.kind.restarts_after(exit) && !status.no_more_starts && !would_spin
    }

    fn wait_for_start<'a>(
        &'a mut self,
        core: &'a Core,
        ended: Option<&Exit>,
    ) -> BoxFuture<'a, bool> {
        if let Some(exit) = ended {
            let failure = (!matches!(exit, Exit::Restarting)).then(|| exit.clone());
            self.status.send_modify(|status| {
                (status.lifecycle, status.failure) = (Lifecycle::Waiting, failure)
            });
            // If it is refused, the supervisor is stopping and will forsake this child.
            self.supervisor.children.notify(self.supervisor.core(), self.key);
            self.supervisor.children.mark_maybe_failed(self.key);
        }
        Box::pin(self.wait_until_allowed(core))
    }

    fn started(&mut self) {
        let now = Some(Instant::now());
        self.status.send_modify(|status| {
            (status.lifecycle, status.started_at) = (Lifecycle::Running, now)
        });
    }
}

impl Drop for ChildGate {
    fn drop(&mut self) {
        self.status
            .send_modify(|status| (status.lifecycle, status.failure) = (Lifecycle::Ended, None));
        self.supervisor.children.remove(self.key);
        // Later children may have been waiting for this one to start.
        self.supervisor.children.notify(self.supervisor.core(), self.key);
    }
}

impl ChildEntry {
    pub(super) fn has_ended(&self) -> bool {
        self.status.borrow().lifecycle == Lifecycle::Ended
    }

    pub(super) fn has_failed(&self) -> bool {
        self.status.borrow().failure.is_some()
    }

    pub(super) fn is_down(&self) -> bool {
        matches!(
            self.status.borrow().lifecycle,
            Lifecycle::Waiting | Lifecycle::StartAllowed { .. }
        )
    }

    /// Whether a drain would run any of its hooks or jobs.
    pub(super) fn has_more_to_run(&self) -> bool {
        if self.is_down() {
            !self.has_failed() && self.core.queued() > 0
        } else {
            !self.has_ended()
        }
    }

    /// How long a drain waits for it to start. A nested supervisor's time-out is endless, and its
    /// children's do not bound its start.
    pub(super) fn start_timeout(&self) -> Duration {
        self.stop_timeout.min(STOP_TIMEOUT)
    }

    /// Takes note of its failure, if it has one, and gives it with the number of failures in a row.
    pub(super) fn take_failure(&self, reset_after: Duration) -> Option<(Exit, u32)> {
        let mut taken = None;
        self.status.send_if_modified(|status| {
            if let Some(exit) = status.failure.take() {
                let recovered =
                    status.started_at.is_some_and(|started| started.elapsed() > reset_after);
                status.failure_streak =
                    if recovered { 1 } else { status.failure_streak.saturating_add(1) };
                taken = Some((exit, status.failure_streak));
            }
            false
        });
        taken
    }

    /// Leaves it with a failure that the supervisor will not make good, so that it stays down.
    pub(super) fn keep_failed(&self, exit: Exit) {
        self.status.send_modify(|status| status.failure = Some(exit));
    }

    /// Lets it build a state after `delay`, if it waits for that and has no failure to answer for.
    pub(super) fn allow_start(&self, delay: Duration) {
        self.status.send_if_modified(|status| {
            let waits = status.lifecycle == Lifecycle::Waiting && status.failure.is_none();
            if waits {
                status.lifecycle = Lifecycle::StartAllowed { since: Instant::now(), delay };
            }
            waits
        });
    }

    /// As [`allow_start`](Self::clear) with no delay, and it cuts a backoff short.
    pub(super) fn skip_backoff(&self) {
        self.status.send_if_modified(ChildStatus::skip_backoff);
    }

    /// Waits until a cleared child has started, or failed to.
    pub(super) async fn start_finished(&self) {
        wait_until(&self.status, &self.core, |status| {
            !matches!(status.lifecycle, Lifecycle::StartAllowed { .. } | Lifecycle::Starting)
        })
        .await;
    }

    /// Ends its state, and keeps its mailbox for the next. Any failure is forgiven.
    pub(super) async fn stop_for_restart(&self) {
        if self.kind == RestartKind::Temporary {
            return self.stop(Terminate::Drain).await;
        }
        let mut end_state: fn(&Core) = Core::request_restart;
        loop {
            self.status.send_modify(|status| match status.lifecycle {
                Lifecycle::StartAllowed { .. } => status.lifecycle = Lifecycle::Waiting,
                Lifecycle::Starting | Lifecycle::Running => end_state(&self.core),
                Lifecycle::Waiting | Lifecycle::Ended => {}
            });
            let down = wait_until(&self.status, &self.core, |status| {
                matches!(status.lifecycle, Lifecycle::Waiting | Lifecycle::Ended)
            });
            // The first abort ends a job, and the next the stop hook.
            if timeout(self.stop_timeout.max(Duration::from_millis(1)), down).await.is_ok() {
                return self.status.send_modify(|status| status.failure = None);
            }
            end_state = Core::abort_running;
        }
    }

    /// Stops it for good.
    pub(super) async fn stop(&self, how: Terminate) {
        // First, or a waiting child could end as forsaken before it learns why.
        self.core.terminate(how);
        self.status.send_modify(|status| {
            status.no_more_starts = true;
            if how == Terminate::Drain {
                // It needs a state to drain, and there is no later time to wait for.
                status.skip_backoff();
            } else if matches!(status.lifecycle, Lifecycle::StartAllowed { .. }) {
                status.lifecycle = Lifecycle::Waiting;
            }
        });
        let stopped = || timeout(self.stop_timeout, Stopped::new(self.core.clone()));
        if stopped().await.is_err() {
            tracing::warn!(
                worker = self.core.name(),
                "a child did not stop in time and is cut off"
            );
            self.kill();
            // A thread in a blocking job cannot be cut off, so this wait has an end too.
            let _ = stopped().await;
        }
    }

    /// Ends it at once.
    pub(super) fn kill(&self) {
        self.core.kill(Exit::Terminated);
        self.status.send_modify(|status| status.no_more_starts = true);
    }
}

/// Waits for `other` to make `done` true of the post.
async fn wait_until(
    status: &watch::Sender<ChildStatus>,
    other: &Arc<Core>,
    done: fn(&ChildStatus) -> bool,
) {
    let (mut changes, view) = (status.subscribe(), status.subscribe());
    let changed = async move { drop(changes.wait_for(done).await) };
    depending_on(other, move || !done(&view.borrow()), changed).await;
}

//! What connects one child to its supervisor: a [`ChildGate`] in the child's event loop, a
//! [`ChildEntry`] in the supervisor's table, and the [`ChildStatus`] that both write.
//!
//! The two sides share a current status instead of sending events, so neither can act on a stale
//! event: a side that is woken reads the status as it is now.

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
    /// How the child's last state ended, until the supervisor has handled that failure.
    failure: Option<Exit>,
    /// The supervisor is stopping or killing the child, and will allow no further start.
    no_more_starts: bool,
    /// When the last state's start hook succeeded, if it did.
    started_at: Option<Instant>,
    /// Failures since the child last stayed up for long.
    failure_streak: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Lifecycle {
    /// The child has no state, and waits for the supervisor to allow a start.
    #[default]
    Waiting,
    /// The child may build a state once `delay` has passed. Until it begins to, the supervisor can
    /// set it back to `Waiting`.
    StartAllowed {
        since: Instant,
        delay: Duration,
    },
    Starting,
    Running,
    Ended,
}

/// The child's side. The child's event loop waits here before it builds each state.
pub(super) struct ChildGate {
    supervisor: Supervisor,
    key: u64,
    kind: RestartKind,
    status: watch::Sender<ChildStatus>,
}

/// The supervisor's side: its record of one child.
#[derive(Clone)]
pub(super) struct ChildEntry {
    pub(super) key: u64,
    pub(super) core: Arc<Core>,
    kind: RestartKind,
    stop_timeout: Duration,
    status: watch::Sender<ChildStatus>,
}

impl ChildGate {
    /// Gives the gate, and a function that makes the entry. The entry needs the child's worker,
    /// which cannot be spawned without the gate.
    pub(super) fn new(
        supervisor: Supervisor,
        child: &ChildSpec,
    ) -> (Self, impl FnOnce(Arc<Core>) -> ChildEntry + use<>) {
        let (key, status) = (supervisor.children.next_key(), watch::Sender::default());
        let ChildSpec { kind, stop_timeout, .. } = *child;
        let gate = Self { supervisor, key, kind, status: status.clone() };
        (gate, move |core| ChildEntry { key, core, kind, stop_timeout, status })
    }

    /// Waits until a start is allowed and its backoff has passed. Gives `false` if the child will
    /// never start again.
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
                    // The supervisor requests restarts and aborts under this same lock, so any
                    // request that is still raised was meant for the last state.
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

    /// Lets a child that is down start at once, unless it has an unhandled failure. Gives whether
    /// the child may start.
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
            // If the notification is refused, the supervisor is stopping and will stop this child.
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

    #[cfg(feature = "console")]
    fn supervisor(&self) -> crate::error::WorkerId {
        self.supervisor.core().id
    }
}

impl Drop for ChildGate {
    fn drop(&mut self) {
        self.status
            .send_modify(|status| (status.lifecycle, status.failure) = (Lifecycle::Ended, None));
        self.supervisor.children.remove(self.key);
        // Later children may have been waiting for this child to start.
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

    /// Whether a drain would run any of the child's hooks or jobs.
    pub(super) fn has_more_to_run(&self) -> bool {
        if self.is_down() {
            !self.has_failed() && self.core.queued() > 0
        } else {
            !self.has_ended()
        }
    }

    /// How long a draining supervisor waits for the child to start. It is capped because a nested
    /// supervisor's stop time-out is endless, and the time-outs of its children do not bound its
    /// start.
    pub(super) fn start_timeout(&self) -> Duration {
        self.stop_timeout.min(STOP_TIMEOUT)
    }

    /// Takes the child's unhandled failure, if any, and gives it with the number of failures in a
    /// row. That count starts again if the child had been up for longer than `reset_after`.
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

    /// Puts back a failure that the supervisor gives up on, so that the child stays down.
    pub(super) fn keep_failed(&self, exit: Exit) {
        self.status.send_modify(|status| status.failure = Some(exit));
    }

    /// Lets the child build a state after `delay`, if it is waiting and has no unhandled failure.
    pub(super) fn allow_start(&self, delay: Duration) {
        self.status.send_if_modified(|status| {
            let waits = status.lifecycle == Lifecycle::Waiting && status.failure.is_none();
            if waits {
                status.lifecycle = Lifecycle::StartAllowed { since: Instant::now(), delay };
            }
            waits
        });
    }

    /// As [`allow_start`](Self::allow_start) with no delay, and also ends a backoff that has begun.
    pub(super) fn skip_backoff(&self) {
        self.status.send_if_modified(ChildStatus::skip_backoff);
    }

    /// Waits until a child that was allowed to start has started, or has failed to.
    pub(super) async fn start_finished(&self) {
        wait_until(&self.status, &self.core, |status| {
            !matches!(status.lifecycle, Lifecycle::StartAllowed { .. } | Lifecycle::Starting)
        })
        .await;
    }

    /// Stops the child's state, keeps its mailbox for the next state, and discards any failure. A
    /// temporary child is stopped for good instead.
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
            // After each time-out, abort what is running: first the job, then the stop hook.
            if timeout(self.stop_timeout.max(Duration::from_millis(1)), down).await.is_ok() {
                return self.status.send_modify(|status| status.failure = None);
            }
            end_state = Core::abort_running;
        }
    }

    /// Stops the child for good, and kills it if that takes longer than its stop time-out.
    pub(super) async fn stop(&self, how: Terminate) {
        self.begin_stop(how);
        if !self.stops_within(self.stop_timeout).await {
            self.cut_off();
            // Killing cannot end a thread's blocking job, so this wait has a time-out too.
            self.stops_within(self.stop_timeout).await;
        }
    }

    /// As [`stop`](Self::stop), for all of `children` at once.
    pub(super) async fn stop_together(mut children: Vec<Self>, how: Terminate) {
        let began = Instant::now();
        children.iter().rev().for_each(|child| child.begin_stop(how));
        // In this order, the wait for one child never runs past the time-out of a later child.
        children.sort_by_key(|child| child.stop_timeout);
        for child in &children {
            if !child.stops_within(child.stop_timeout.saturating_sub(began.elapsed())).await {
                child.cut_off();
            }
        }
        for child in &children {
            let limit = child.stop_timeout.saturating_mul(2);
            child.stops_within(limit.saturating_sub(began.elapsed())).await;
        }
    }

    fn begin_stop(&self, how: Terminate) {
        // Terminate first. Otherwise a waiting child could see `no_more_starts` and end with the
        // wrong exit.
        self.core.terminate(how);
        self.status.send_modify(|status| {
            status.no_more_starts = true;
            if how == Terminate::Drain {
                // The child needs a state to run its queued jobs, and a drain waits for no backoff.
                status.skip_backoff();
            } else if matches!(status.lifecycle, Lifecycle::StartAllowed { .. }) {
                status.lifecycle = Lifecycle::Waiting;
            }
        });
    }

    async fn stops_within(&self, limit: Duration) -> bool {
        timeout(limit, Stopped::new(self.core.clone())).await.is_ok()
    }

    fn cut_off(&self) {
        tracing::warn!(worker = self.core.name(), "a child did not stop in time and is cut off");
        self.kill();
    }

    pub(super) fn kill(&self) {
        self.core.kill(Exit::Terminated);
        self.status.send_modify(|status| status.no_more_starts = true);
    }
}

/// Waits until `done` holds for the status. Deadlock detection sees this as a wait for `other`.
async fn wait_until(
    status: &watch::Sender<ChildStatus>,
    other: &Arc<Core>,
    done: fn(&ChildStatus) -> bool,
) {
    let (mut changes, view) = (status.subscribe(), status.subscribe());
    let changed = async move { drop(changes.wait_for(done).await) };
    depending_on(other, move || !done(&view.borrow()), changed).await;
}

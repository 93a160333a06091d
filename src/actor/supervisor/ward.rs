//! The tie between one child and its supervisor: a [`Ward`] in the child's loop, a [`Charge`] in
//! the supervisor's roster, and the [`Post`] that both write.
//!
//! The post holds levels, not events, so neither side can act on stale news: whoever is woken reads
//! how things stand now.

use std::sync::Arc;
use std::time::Duration;

use futures_core::future::BoxFuture;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::Supervisor;
use super::policy::{ChildSpec, Kind, STOP_TIMEOUT};
use crate::actor::race::race;
use crate::worker::{Core, Exit, RestartGate, Stopped, Terminate, depending_on};

#[derive(Default)]
struct Post {
    phase: Phase,
    /// How the last state ended, until the supervisor has dealt with that.
    failure: Option<Exit>,
    /// The supervisor will clear the child no more.
    forsaken: bool,
    /// When the last state's start hook succeeded, if it did.
    started_at: Option<Instant>,
    /// Failures since the child last stayed up for long.
    streak: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// It has no state. Only the supervisor moves it on.
    #[default]
    Waiting,
    /// It may build a state once `delay` has passed. The supervisor can take that back.
    Cleared {
        since: Instant,
        delay: Duration,
    },
    Starting,
    Running,
    Gone,
}

pub(super) struct Ward {
    supervisor: Supervisor,
    key: u64,
    kind: Kind,
    post: watch::Sender<Post>,
}

#[derive(Clone)]
pub(super) struct Charge {
    pub(super) key: u64,
    pub(super) core: Arc<Core>,
    kind: Kind,
    stop_timeout: Duration,
    post: watch::Sender<Post>,
}

impl Ward {
    /// The charge needs the worker, which needs the ward first.
    pub(super) fn new(
        supervisor: Supervisor,
        child: &ChildSpec,
    ) -> (Self, impl FnOnce(Arc<Core>) -> Charge + use<>) {
        let (key, post) = (supervisor.roster.next_key(), watch::Sender::default());
        let ChildSpec { kind, stop_timeout, .. } = *child;
        let ward = Self { supervisor, key, kind, post: post.clone() };
        (ward, move |core| Charge { key, core, kind, stop_timeout, post })
    }

    async fn wait_for_clearance(&self, core: &Core) -> bool {
        let mut changes = self.post.subscribe();
        loop {
            let (mut patience, hurried) = (None, core.hive.is_shutting_down());
            let begun = self.post.send_if_modified(|post| {
                let Phase::Cleared { since, delay } = post.phase else { return false };
                patience = Some(delay.saturating_sub(since.elapsed()));
                let due = hurried || patience == Some(Duration::ZERO);
                if due {
                    // Under the lock under which the supervisor raises them, so they meant the last
                    // state.
                    core.clear_restart_request();
                    (post.phase, post.started_at) = (Phase::Starting, None);
                }
                due
            });
            if begun {
                return true;
            }
            match patience {
                Some(left) => {
                    _ = timeout(left, race(changes.changed(), core.hive.shutting_down())).await
                }
                None => {
                    let decided = |post: &Post| post.phase != Phase::Waiting || post.forsaken;
                    wait_until(&self.post, self.supervisor.core(), decided).await;
                    if self.post.borrow().is_abandoned() {
                        return false;
                    }
                }
            }
        }
    }
}

impl Post {
    fn is_abandoned(&self) -> bool {
        self.forsaken && self.phase == Phase::Waiting
    }

    /// Clears a child that is down for a state at once, unless it has a failure to answer for.
    fn hurry(&mut self) -> bool {
        let waits = self.phase == Phase::Waiting && self.failure.is_none();
        let due = waits || matches!(self.phase, Phase::Cleared { .. });
        if due {
            self.phase = Phase::Cleared { since: Instant::now(), delay: Duration::ZERO };
        }
        due
    }
}

impl RestartGate for Ward {
    fn restarts_after(&self, exit: &Exit) -> bool {
        let hurried = self.supervisor.core().hive.is_shutting_down();
        let post = self.post.borrow();
        // A shutdown skips the backoff, so trying a failed start again would spin.
        let hopeless =
            hurried && post.phase == Phase::Starting && !matches!(exit, Exit::Restarting);
        self.kind.restarts_after(exit) && !post.forsaken && !hopeless
    }

    fn wait_for_start<'a>(
        &'a mut self,
        core: &'a Core,
        ended: Option<&Exit>,
    ) -> BoxFuture<'a, bool> {
        if let Some(exit) = ended {
            let failure = (!matches!(exit, Exit::Restarting)).then(|| exit.clone());
            self.post.send_modify(|post| (post.phase, post.failure) = (Phase::Waiting, failure));
            // If it is refused, the supervisor is stopping and will forsake this child.
            self.supervisor.roster.call_attention(self.supervisor.core(), self.key);
            self.supervisor.roster.suspect(self.key);
        }
        Box::pin(self.wait_for_clearance(core))
    }

    fn started(&mut self) {
        let now = Some(Instant::now());
        self.post.send_modify(|post| (post.phase, post.started_at) = (Phase::Running, now));
    }
}

impl Drop for Ward {
    fn drop(&mut self) {
        self.post.send_modify(|post| (post.phase, post.failure) = (Phase::Gone, None));
        self.supervisor.roster.forget(self.key);
        // Later children may have been waiting for this one to start.
        self.supervisor.roster.call_attention(self.supervisor.core(), self.key);
    }
}

impl Charge {
    pub(super) fn is_gone(&self) -> bool {
        self.post.borrow().phase == Phase::Gone
    }

    pub(super) fn has_failed(&self) -> bool {
        self.post.borrow().failure.is_some()
    }

    pub(super) fn is_down(&self) -> bool {
        matches!(self.post.borrow().phase, Phase::Waiting | Phase::Cleared { .. })
    }

    /// Whether a drain would run any of its hooks or jobs.
    pub(super) fn has_more_to_run(&self) -> bool {
        if self.is_down() { !self.has_failed() && self.core.queued() > 0 } else { !self.is_gone() }
    }

    /// How long a drain waits for it to start. A nested supervisor's time-out is endless, and its
    /// children's do not bound its start.
    pub(super) fn patience_for_start(&self) -> Duration {
        self.stop_timeout.min(STOP_TIMEOUT)
    }

    /// Takes note of its failure, if it has one, and gives it with the number of failures in a row.
    pub(super) fn take_failure(&self, probation: Duration) -> Option<(Exit, u32)> {
        let mut taken = None;
        self.post.send_if_modified(|post| {
            if let Some(exit) = post.failure.take() {
                let recovered =
                    post.started_at.is_some_and(|started| started.elapsed() > probation);
                post.streak = if recovered { 1 } else { post.streak.saturating_add(1) };
                taken = Some((exit, post.streak));
            }
            false
        });
        taken
    }

    /// Leaves it with a failure that the supervisor will not make good, so that it stays down.
    pub(super) fn blame(&self, exit: Exit) {
        self.post.send_modify(|post| post.failure = Some(exit));
    }

    /// Lets it build a state after `delay`, if it waits for that and has no failure to answer for.
    pub(super) fn clear(&self, delay: Duration) {
        self.post.send_if_modified(|post| {
            let waits = post.phase == Phase::Waiting && post.failure.is_none();
            if waits {
                post.phase = Phase::Cleared { since: Instant::now(), delay };
            }
            waits
        });
    }

    /// As [`clear`](Self::clear) with no delay, and it cuts a backoff short.
    pub(super) fn hurry(&self) {
        self.post.send_if_modified(Post::hurry);
    }

    /// Waits until a cleared child has started, or failed to.
    pub(super) async fn settled(&self) {
        wait_until(&self.post, &self.core, |post| {
            !matches!(post.phase, Phase::Cleared { .. } | Phase::Starting)
        })
        .await;
    }

    /// Ends its state, and keeps its mailbox for the next. Any failure is forgiven.
    pub(super) async fn suspend(&self) {
        if self.kind == Kind::Temporary {
            return self.dismiss(Terminate::Drain).await;
        }
        let mut end_state: fn(&Core) = Core::request_restart;
        loop {
            self.post.send_modify(|post| match post.phase {
                Phase::Cleared { .. } => post.phase = Phase::Waiting,
                Phase::Starting | Phase::Running => end_state(&self.core),
                Phase::Waiting | Phase::Gone => {}
            });
            let down = wait_until(&self.post, &self.core, |post| {
                matches!(post.phase, Phase::Waiting | Phase::Gone)
            });
            // The first abort ends a job, and the next the stop hook.
            if timeout(self.stop_timeout.max(Duration::from_millis(1)), down).await.is_ok() {
                return self.post.send_modify(|post| post.failure = None);
            }
            end_state = Core::abort_running;
        }
    }

    /// Stops it for good.
    pub(super) async fn dismiss(&self, how: Terminate) {
        // First, or a waiting child could end as forsaken before it learns why.
        self.core.terminate(how);
        self.post.send_modify(|post| {
            post.forsaken = true;
            if how == Terminate::Drain {
                // It needs a state to drain, and there is no later time to wait for.
                post.hurry();
            } else if matches!(post.phase, Phase::Cleared { .. }) {
                post.phase = Phase::Waiting;
            }
        });
        let stopped = || timeout(self.stop_timeout, Stopped::new(self.core.clone()));
        if stopped().await.is_err() {
            tracing::warn!(
                worker = self.core.name(),
                "a child did not stop in time and is cut off"
            );
            self.abandon();
            // A thread in a blocking job cannot be cut off, so this wait has an end too.
            let _ = stopped().await;
        }
    }

    /// Ends it at once.
    pub(super) fn abandon(&self) {
        self.core.kill(Exit::Terminated);
        self.post.send_modify(|post| post.forsaken = true);
    }
}

/// Waits for `other` to make `done` true of the post.
async fn wait_until(post: &watch::Sender<Post>, other: &Arc<Core>, done: fn(&Post) -> bool) {
    let (mut changes, view) = (post.subscribe(), post.subscribe());
    let changed = async move { drop(changes.wait_for(done).await) };
    depending_on(other, move || !done(&view.borrow()), changed).await;
}

//! The handle through which a running attempt is stopped or aborted, and the reasons for a stop.

use std::fmt;
use std::sync::Arc;

use tokio::sync::watch;

use crate::scheduler::model::{AttemptOutcome, Constraint, Needs, Outcome, WorkId};

/// Why running work should stop.
///
/// After `Shutdown`, `Ok`, `WorkError::fail` and `WorkError::snooze` have their usual effect if the
/// attempt returns them within the grace. After any other reason, what it returns is ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// It was cancelled or replaced.
    Cancelled,
    /// It has run for its time-out. The attempt counts as a retry.
    TimedOut,
    /// This constraint no longer holds. It is queued again, and the attempt does not count.
    ConstraintLost(Constraint),
    /// The scheduler is shutting down. Unless it succeeds or gives up in time it is queued again,
    /// and the attempt does not count.
    Shutdown,
    /// This process could not renew its lease in time, so another may be running the work by now.
    /// Async work has no grace: it is polled once more, and dropped.
    LeaseLost,
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => f.write_str("the work was cancelled"),
            Self::TimedOut => f.write_str("the attempt timed out"),
            Self::ConstraintLost(constraint) => {
                write!(f, "the constraint {constraint} no longer holds")
            }
            Self::Shutdown => f.write_str("the scheduler is shutting down"),
            Self::LeaseLost => f.write_str("this process has lost its lease"),
        }
    }
}

impl std::error::Error for StopReason {}

pub(crate) struct AttemptHandle {
    pub(crate) id: WorkId,
    /// Identifies this claim of the work. The store refuses writes that carry an outdated token.
    pub(crate) token: i64,
    pub(super) kind: &'static str,
    pub(super) needs: Arc<Needs>,
    stop: watch::Sender<StopState>,
}

#[derive(Default)]
struct StopState {
    reason: Option<StopReason>,
    /// The work's future is to be dropped now, without a grace. A blocking thread is left running.
    aborted: bool,
    /// The attempt was stopped with `LeaseLost`, even if `reason` holds an earlier reason.
    fenced: bool,
}

impl AttemptHandle {
    pub(crate) fn new(id: WorkId, token: i64, kind: &'static str, needs: Arc<Needs>) -> Arc<Self> {
        Arc::new(Self { id, token, kind, needs, stop: watch::Sender::default() })
    }

    /// Tells the attempt to end. The first reason is kept, except that a later one replaces
    /// `Shutdown`, which alone still lets the result count.
    pub(crate) fn stop(&self, reason: StopReason) {
        self.stop.send_modify(|stop| {
            stop.fenced |= reason == StopReason::LeaseLost;
            if matches!(stop.reason, None | Some(StopReason::Shutdown)) {
                stop.reason = Some(reason);
            }
        });
    }

    pub(super) fn abort(&self) {
        self.stop.send_modify(|stop| {
            stop.reason.get_or_insert(StopReason::Shutdown);
            stop.aborted = true;
        });
    }

    pub(crate) fn stop_reason(&self) -> Option<StopReason> {
        self.stop.borrow().reason.clone()
    }

    /// What hooks and metrics call `outcome`. The reason for a stop tells apart the outcomes that
    /// the store will refuse.
    pub(super) fn ending(&self, outcome: &Outcome) -> Option<AttemptOutcome> {
        let released = matches!(outcome, Outcome::Release);
        match released.then(|| self.stop_reason()).flatten() {
            Some(StopReason::Cancelled) => Some(AttemptOutcome::Cancelled),
            Some(StopReason::LeaseLost) => Some(AttemptOutcome::Lost),
            _ => outcome.ending(),
        }
    }

    pub(crate) async fn stopped(&self) -> StopReason {
        self.until(|stop| stop.reason.is_some()).await;
        self.stop_reason().unwrap_or(StopReason::Shutdown)
    }

    /// Resolves once nothing that the attempt returns will count.
    pub(super) async fn outcome_discarded(&self) {
        self.until(|stop| {
            stop.aborted || !matches!(stop.reason, None | Some(StopReason::Shutdown))
        })
        .await;
    }

    pub(super) async fn aborted(&self) {
        self.until(|stop| stop.aborted).await;
    }

    /// Resolves once the lease is lost, so that another process may start the same work.
    pub(super) async fn fenced(&self) {
        self.until(|stop| stop.fenced).await;
    }

    async fn until(&self, done: fn(&StopState) -> bool) {
        // The wait cannot fail, since `self` has the sender.
        let _ = self.stop.subscribe().wait_for(done).await;
    }
}

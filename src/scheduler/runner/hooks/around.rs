//! Running an attempt inside the hooks that wrap it.
//!
//! The attempt's future is kept in a `Slot`, which the hook polls but does not own. So whatever the
//! hook does, the work is neither dropped nor begun twice: if the hook ends first, the scheduler
//! polls the same future to its end.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_core::future::BoxFuture;
use tokio::time::sleep;

use super::guarded::GuardedCall;
use super::hooked_attempt::{AttemptDetails, HookedAttempt, Slot};
use crate::scheduler::model::Outcome;
use crate::scheduler::runner::attempt_handle::{AttemptHandle, StopReason};

pub(crate) type AroundFn = dyn Fn(HookedAttempt) -> BoxFuture<'static, ()> + Send + Sync;

#[derive(Clone, Copy)]
pub(crate) struct TimeLimits {
    pub(crate) timeout: Duration,
    pub(crate) stop_grace: Duration,
    /// The work runs on a blocking thread, and is awaited however long it overruns.
    pub(crate) blocks: bool,
}

/// Runs `attempt` inside `hooks`, of which the first is the outermost.
pub(crate) async fn run_in_hooks(
    hooks: Vec<Arc<AroundFn>>,
    details: Arc<AttemptDetails>,
    limits: TimeLimits,
    attempt: BoxFuture<'static, Outcome>,
) -> Outcome {
    let wrapped = hooks
        .into_iter()
        .rev()
        .fold(attempt, |inner, hook| Box::pin(run_in_hook(hook, details.clone(), limits, inner)));
    // The work has a timer too, but this one also covers what the hooks do before the work.
    let time_out = async {
        sleep(limits.timeout).await;
        details.handle.stop(StopReason::TimedOut);
        pending().await
    };
    tokio::select! {
        biased;
        outcome = wrapped => outcome,
        never = time_out => never,
    }
}

async fn run_in_hook(
    hook: Arc<AroundFn>,
    details: Arc<AttemptDetails>,
    limits: TimeLimits,
    inner: BoxFuture<'static, Outcome>,
) -> Outcome {
    let handle = &details.handle;
    let slot = CloseOnDrop(Arc::new(Slot::new(inner, handle.clone())));
    let attempt = HookedAttempt::new(details.clone(), slot.0.clone());
    tokio::select! {
        biased;
        () = GuardedCall::new(|| hook(attempt)) => {}
        () = handle.aborted() => {}
        () = overdue(&slot.0, handle, limits) => {
            tracing::warn!("a hook around an attempt did not end in time, and was dropped");
        }
    }
    slot.0.finish().await
}

/// Resolves when the hook is to be dropped, so that it cannot hold up the attempt's outcome.
async fn overdue(slot: &Slot, handle: &AttemptHandle, limits: TimeLimits) {
    tokio::select! {
        biased;
        () = slot.begun() => {}
        _ = handle.stopped() => return,
    }
    // Stopped async work ends within the grace, unless the hook has ceased to poll it.
    let should_have_ended = async {
        handle.outcome_discarded().await;
        sleep(limits.stop_grace).await;
    };
    tokio::select! {
        biased;
        _ = slot.ended() => {}
        () = should_have_ended, if !limits.blocks => {}
    }
    sleep(limits.stop_grace).await;
}

/// Drops the work with the attempt's task, even if the hook has given its slot to another task.
struct CloseOnDrop(Arc<Slot>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.close();
    }
}

//! When the scheduler's workers act: on a bell or an alarm, and for how long.

use std::time::Duration;

use tokio::time::timeout;

use crate::scheduler::changes::Bell;
use crate::scheduler::error::{Result, SchedulerError};
use crate::{Actor, Timer, Worker};

/// How long a claim or a write of outcomes may take before its connection is taken for dead.
pub(super) const STEP_LIMIT: Duration = Duration::from_secs(60);

/// How long a shutdown keeps trying to write to a store that is away.
pub(super) const LAST_WRITE_LIMIT: Duration = Duration::from_secs(10);

/// One of the scheduler's workers. It has a single job, which does whatever is due.
pub(super) trait Part: Actor<Handle = Worker<Self>> + Send {
    fn bell(&self) -> &Bell;

    fn alarm(&mut self) -> &mut Option<Timer>;

    /// Gives how long until it must act again, unless its bell rings first.
    fn act(&mut self) -> impl Future<Output = Duration> + Send;
}

/// The job of every part.
pub(super) async fn turn<P: Part>(part: &mut P, (): ()) {
    part.bell().answer();
    let rest = part.act().await;
    if rest.is_zero() {
        return part.bell().ring();
    }
    let alarm = (rest < Duration::MAX).then(|| set_alarm(part, rest));
    if let Some(earlier) = std::mem::replace(part.alarm(), alarm) {
        earlier.cancel();
    }
}

/// Outside `turn`, which could not name itself as a job while its own type is being worked out.
fn set_alarm<P: Part>(part: &P, delay: Duration) -> Timer {
    part.myself().call_async((), turn).after(delay)
}

pub(super) fn connect<P: Part>(bell: &Bell, part: Worker<P>) {
    // It is refused only when the part is stopping, and its stop hook does what is left.
    bell.connect(move || _ = part.call_async((), turn).try_tell());
}

pub(super) async fn within<T>(limit: Duration, step: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(limit, step).await.unwrap_or_else(|elapsed| {
        Err(SchedulerError::store(
            format_args!("the store did not answer within {limit:?}"),
            elapsed,
        ))
    })
}

//! When the scheduler's workers act: on a bell or an alarm, and for how long.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::shared::Shared;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::Bell;
use crate::scheduler::store::Trouble;
use crate::{Actor, BoxError, Exit, OnTask, Timer, Worker};

/// How long a claim or a write of outcomes may take before its connection is taken for dead.
pub(super) const STEP_LIMIT: Duration = Duration::from_secs(60);

/// How long after the end of a shutdown's grace all turns are over.
const LAST_TURN_LIMIT: Duration = Duration::from_secs(5);

/// How long a shutdown keeps trying to write to a store that is away.
pub(super) const LAST_WRITE_LIMIT: Duration = Duration::from_secs(10);

/// What one of the scheduler's workers does.
pub(super) trait Part: Send + 'static {
    /// The end of "the scheduler cannot".
    const TASK: &'static str;

    /// Does whatever is due. Gives how long until it must act again, unless its bell rings first.
    fn act(&mut self) -> impl Future<Output = Result<Duration>> + Send;

    /// Ends every turn, even one that only waits out a failure. Gives the longest rest.
    fn guard(&self) -> Duration {
        Duration::MAX
    }

    /// Does what is left when it stops for good.
    fn finish(&mut self) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

pub(super) type BellOf = fn(&Shared) -> &Bell;

/// The actor around a part. Its one job is [`turn`].
pub(super) struct Paced<P> {
    pub(super) part: P,
    shared: Arc<Shared>,
    bell: BellOf,
    alarm: Option<Timer>,
    trouble: Trouble,
}

impl<P: Part> Paced<P> {
    pub(super) fn new(part: P, shared: Arc<Shared>, bell: BellOf) -> Self {
        let trouble = Trouble::new(P::TASK).retrying_within(shared.settings.slack());
        Self { part, shared, bell, alarm: None, trouble }
    }

    fn bell(&self) -> &Bell {
        (self.bell)(&self.shared)
    }

    /// Gives `None` if a shutdown could not wait for it.
    async fn act(&mut self) -> Option<Duration> {
        if let Some(left) = self.trouble.wait_left() {
            return Some(left);
        }
        // One deadline for all turns, or each that began late would add a wait of its own.
        let shared = &self.shared;
        let time_left = || shared.ledger.books().grace_left(LAST_TURN_LIMIT);
        if time_left() == Some(Duration::ZERO) {
            return None;
        }
        let overdue = async {
            shared.end_of_grace().await;
            sleep(time_left().unwrap_or_default()).await;
        };
        let acted = tokio::select! {
            biased;
            acted = self.part.act() => acted,
            () = overdue => return None,
        };
        let rest = acted.inspect(|_| self.trouble.succeeded());
        Some(rest.unwrap_or_else(|error| self.trouble.failed(&error)))
    }

    /// Outside `turn`, which could not name itself as a job while its own type is being worked out.
    fn set_alarm(&self, delay: Duration) -> Timer {
        self.myself().call_async((), turn).after(delay)
    }
}

impl<P: Part> Actor for Paced<P> {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.bell().ring();
        Ok(())
    }

    async fn on_stop(&mut self, _: &Exit) -> Result<(), BoxError> {
        if self.myself().is_closed() { self.part.finish().await } else { Ok(()) }
    }
}

pub(super) async fn turn<P: Part>(paced: &mut Paced<P>, (): ()) {
    paced.bell().answer();
    let Some(rest) = paced.act().await else { return };
    let rest = rest.min(paced.part.guard());
    if rest.is_zero() {
        return paced.bell().ring();
    }
    let alarm = (rest < Duration::MAX).then(|| paced.set_alarm(rest));
    if let Some(earlier) = std::mem::replace(&mut paced.alarm, alarm) {
        earlier.cancel();
    }
}

pub(super) fn connect<P: Part>(bell: &Bell, paced: Worker<Paced<P>>) {
    // It is refused only when the part is stopping, and `finish` does what is left.
    bell.connect(move || _ = paced.call_async((), turn).try_tell());
}

/// A server works on each statement with one processor, so a backlog gets a second dispatcher and a
/// second recorder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shift {
    Regular,
    Relief,
}

pub(super) async fn within<T>(limit: Duration, step: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(limit, step).await.unwrap_or_else(|elapsed| {
        Err(SchedulerError::store(
            format_args!("the store did not answer within {limit:?}"),
            elapsed,
        ))
    })
}

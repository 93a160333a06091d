//! When the scheduler's workers act: on a bell or an alarm, and for how long.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::shared::Shared;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::StoreRetry;
use crate::scheduler::store::Wakeup;
use crate::{Actor, BoxError, Exit, OnTask, Timer, Worker};

/// How long a claim or a write of outcomes may take before its connection is taken for dead.
pub(super) const OP_TIMEOUT: Duration = Duration::from_secs(60);

/// How long after the end of a shutdown's grace all turns are over.
const LAST_TICK_LIMIT: Duration = Duration::from_secs(5);

/// How long a shutdown keeps trying to write to a store that is away.
pub(super) const LAST_WRITE_LIMIT: Duration = Duration::from_secs(10);

/// What one of the scheduler's workers does.
pub(super) trait Service: Send + 'static {
    /// The end of "the scheduler cannot".
    const TASK: &'static str;

    /// Does whatever is due. Gives how long until it must act again, unless its bell rings first.
    fn run_once(&mut self) -> impl Future<Output = Result<Duration>> + Send;

    /// Ends every turn, even one that only waits out a failure. Gives the longest rest.
    fn enforce_deadline(&self) -> Duration {
        Duration::MAX
    }

    /// Does what is left when it stops for good.
    fn finish(&mut self) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

pub(super) type WakeupField = fn(&Shared) -> &Wakeup;

/// The actor around a part. Its one job is [`tick`].
pub(super) struct ServiceActor<S> {
    pub(super) service: S,
    shared: Arc<Shared>,
    wakeup: WakeupField,
    timer: Option<Timer>,
    retry: StoreRetry,
}

impl<S: Service> ServiceActor<S> {
    pub(super) fn new(service: S, shared: Arc<Shared>, wakeup: WakeupField) -> Self {
        let retry = StoreRetry::new(S::TASK).retrying_within(shared.settings.max_retry_delay());
        Self { service, shared, wakeup, timer: None, retry }
    }

    fn wakeup(&self) -> &Wakeup {
        (self.wakeup)(&self.shared)
    }

    /// Gives `None` if a shutdown could not wait for it.
    async fn run_with_backoff(&mut self) -> Option<Duration> {
        if let Some(left) = self.retry.wait_left() {
            return Some(left);
        }
        // One deadline for all turns, or each that began late would add a wait of its own.
        let shared = &self.shared;
        let time_left = || shared.in_flight.lock().grace_left(LAST_TICK_LIMIT);
        if time_left() == Some(Duration::ZERO) {
            return None;
        }
        let overdue = async {
            shared.abort_after_grace().await;
            sleep(time_left().unwrap_or_default()).await;
        };
        let result = tokio::select! {
            biased;
            result = self.service.run_once() => result,
            () = overdue => return None,
        };
        let delay = result.inspect(|_| self.retry.succeeded());
        Some(delay.unwrap_or_else(|error| self.retry.failed(&error)))
    }

    /// Outside `tick`, which could not name itself as a job while its own type is being worked out.
    fn set_timer(&self, delay: Duration) -> Timer {
        self.myself().call_async((), tick).after(delay)
    }
}

impl<S: Service> Actor for ServiceActor<S> {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.wakeup().notify();
        Ok(())
    }

    async fn on_stop(&mut self, _: &Exit) -> Result<(), BoxError> {
        if self.myself().is_closed() { self.service.finish().await } else { Ok(()) }
    }
}

pub(super) async fn tick<S: Service>(actor: &mut ServiceActor<S>, (): ()) {
    actor.wakeup().reset();
    let Some(delay) = actor.run_with_backoff().await else { return };
    let delay = delay.min(actor.service.enforce_deadline());
    if delay.is_zero() {
        return actor.wakeup().notify();
    }
    let timer = (delay < Duration::MAX).then(|| actor.set_timer(delay));
    if let Some(earlier) = std::mem::replace(&mut actor.timer, timer) {
        earlier.cancel();
    }
}

pub(super) fn connect<S: Service>(wakeup: &Wakeup, actor: Worker<ServiceActor<S>>) {
    // It is refused only when the part is stopping, and `finish` does what is left.
    wakeup.connect(move || _ = actor.call_async((), tick).try_tell());
}

/// A server works on each statement with one processor, so a backlog gets a second dispatcher and a
/// second recorder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Primary,
    Overflow,
}

pub(super) async fn with_timeout<T>(
    limit: Duration,
    op: impl Future<Output = Result<T>>,
) -> Result<T> {
    timeout(limit, op).await.unwrap_or_else(|elapsed| {
        Err(SchedulerError::store(
            format_args!("the store did not answer within {limit:?}"),
            elapsed,
        ))
    })
}

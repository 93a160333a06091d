//! The [`Service`] trait, and the actor that drives a service: it ticks on a wake-up or a timer,
//! backs off after a failure, and limits how long a tick can delay a shutdown.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::shared::Shared;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::StoreRetry;
use crate::scheduler::store::Wakeup;
use crate::{Actor, BoxError, Exit, OnTask, Timer, Worker};

/// How long a claim or a write of outcomes may take before its connection is presumed dead.
pub(super) const OP_TIMEOUT: Duration = Duration::from_secs(60);

/// How long ticks may go on after a shutdown's grace has passed.
const LAST_TICK_LIMIT: Duration = Duration::from_secs(5);

/// How long a shutdown keeps trying to write to an unavailable store.
pub(super) const LAST_WRITE_LIMIT: Duration = Duration::from_secs(10);

/// A background service of the scheduler. A [`ServiceActor`] decides when it runs.
pub(super) trait Service: Send + 'static {
    /// Completes the log message "the scheduler cannot …" when `run_once` fails.
    const TASK: &'static str;

    /// Does whatever is due. Gives the delay until the next tick, which a wake-up cuts short.
    /// `Duration::MAX` waits for a wake-up alone.
    fn run_once(&mut self) -> impl Future<Output = Result<Duration>> + Send;

    /// Acts on the service's own deadline if that has passed, and otherwise gives the time left,
    /// which caps the delay until the next tick. Unlike `run_once`, it is also called by the ticks
    /// that fall into the back-off after a failure.
    fn enforce_deadline(&self) -> Duration {
        Duration::MAX
    }

    /// Does the remaining work when the service ends for good. A restart does not call it.
    fn finish(&mut self) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

/// Selects a service's [`Wakeup`] among the fields of [`Shared`].
pub(super) type WakeupField = fn(&Shared) -> &Wakeup;

/// The actor that drives one service. Its only job is [`tick`].
pub(super) struct ServiceActor<S> {
    pub(super) service: S,
    shared: Arc<Shared>,
    wakeup: WakeupField,
    timer: Option<Timer>,
    retry: StoreRetry,
}

impl<S: Service> ServiceActor<S> {
    pub(super) fn new(service: S, shared: Arc<Shared>, wakeup: WakeupField) -> Self {
        let retry = StoreRetry::new(S::TASK).with_max_delay(shared.settings.max_retry_delay());
        Self { service, shared, wakeup, timer: None, retry }
    }

    fn wakeup(&self) -> &Wakeup {
        (self.wakeup)(&self.shared)
    }

    /// Runs the service once, unless it is backing off after a failure. Gives the delay until the
    /// next tick, or `None` if a shutdown has no time left for ticks.
    async fn run_with_backoff(&mut self) -> Option<Duration> {
        if let Some(left) = self.retry.wait_left() {
            return Some(left);
        }
        // All ticks share one deadline. With a timeout each, every tick that began late would
        // prolong the shutdown.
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

    /// Not inlined into `tick`: an async function cannot pass itself as a job while the compiler is
    /// still inferring its future type.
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

/// Makes `wakeup` queue a [`tick`] on `actor`.
pub(super) fn connect<S: Service>(wakeup: &Wakeup, actor: Worker<ServiceActor<S>>) {
    // The tick is refused only when the service is ending, and `finish` then does what is left.
    wakeup.connect(move || _ = actor.call_async((), tick).try_tell());
}

/// Which of two dispatchers, or of two completers, a service is. PostgreSQL runs a statement on one
/// processor, so an overflow instance of each works through a backlog on a second connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Primary,
    Overflow,
}

/// Fails a store operation with a store error if it takes longer than `limit`.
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

//! What the suite needs of a store, and the tools that its tests share.

#![allow(dead_code, unused_imports, reason = "each test target uses some of them")]

mod attempts;
pub(crate) mod bulk;
pub(crate) mod controls;
pub(crate) mod format_1;
pub(crate) mod format_2;
mod harness;
mod logs;
mod process;
mod why;

pub(crate) use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(crate) use attempts::{Attempt, Attempts, Echo, Task, echo, echoes, task};
pub(crate) use harness::{LIMIT, in_real_time, run};
pub(crate) use logs::Logs;
pub(crate) use process::{Bystander, Elsewhere, Exit, Process, this_test};
pub(crate) use serde::{Deserialize, Serialize};
pub(crate) use serde_json::{Value, json};
pub(crate) use why::{Why, why};
pub(crate) use workhive::scheduler::WorkState::{
    Backoff as BackingOff, Blocked, Cancelled, Failed, Pending, Running, Succeeded,
};
pub(crate) use workhive::scheduler::{SchedulerErrorKind as Kind, *};

pub(crate) use crate::common::{DAY, HOUR, MILLISECOND, MINUTE, SECOND, assert_says};

/// For tests that wait for a lease to run out.
pub(crate) const SHORT_LEASE: Duration = Duration::from_millis(900);

/// One fresh store, which is removed when this is dropped.
pub(crate) trait Fixture: Sized + 'static {
    /// Keeps every other connection from writing to `workhive_work` until it is dropped.
    type Lock;

    /// A store that no scheduler has opened yet.
    async fn fresh() -> Self;

    /// All that [`open_at`](Self::open_at) needs to find the store, in this process or another.
    fn location(&self) -> String;

    async fn open_at(
        location: &str,
        settings: SchedulerBuilder,
    ) -> Result<Scheduler, SchedulerError> {
        settings.open(location).await
    }

    /// Runs a statement that names the scheduler's tables without a schema. Panics if it fails.
    async fn sql(&self, statement: &str);

    async fn lock(&self) -> Self::Lock;

    /// One more scheduler on the store, as another process would have.
    async fn open(&self) -> Scheduler {
        self.open_with(settings()).await
    }

    async fn open_with(&self, settings: SchedulerBuilder) -> Scheduler {
        Self::open_at(&self.location(), settings).await.unwrap()
    }

    /// A started scheduler that runs [`Echo`] by itself and hands each [`Task`] to the test.
    async fn started(&self) -> (Scheduler, Attempts) {
        self.started_with(settings()).await
    }

    async fn started_with(&self, settings: SchedulerBuilder) -> (Scheduler, Attempts) {
        let scheduler = self.open_with(settings).await;
        let attempts = Attempts::start(&scheduler).await;
        (scheduler, attempts)
    }
}

/// The default settings, with a poll interval short enough to notice other processes quickly.
pub(crate) fn settings() -> SchedulerBuilder {
    Scheduler::builder().poll_interval(20 * MILLISECOND)
}

/// Reads a time such as `2027-03-28T03:00+02`.
pub(crate) fn time(text: &str) -> SystemTime {
    let seconds = text.parse::<jiff::Timestamp>().unwrap().as_second();
    UNIX_EPOCH + Duration::from_secs(seconds.try_into().unwrap())
}

/// A backoff that retries without delay.
pub(crate) fn eagerly(attempts: u32) -> Backoff {
    Backoff::linear(Duration::ZERO).max_attempts(attempts)
}

/// Observes the work until `holds` is true of it. Panics if the work ends first.
pub(crate) async fn until<W, K>(
    work: &Scheduled<W, K>,
    holds: impl Fn(&WorkInfo) -> bool,
) -> WorkInfo {
    let (mut changes, mut last) = (work.observe(), None);
    while let Some(info) = changes.recv().await {
        if holds(&info) {
            return info;
        }
        last = Some(info);
    }
    panic!("the work ended as {last:#?}");
}

pub(crate) async fn until_state<W, K>(work: &Scheduled<W, K>, state: WorkState) -> WorkInfo {
    until(work, |info| info.state() == state).await
}

pub(crate) async fn state<W, K>(work: &Scheduled<W, K>) -> WorkState {
    work.info().await.unwrap().state()
}

pub(crate) async fn waits<W, K>(work: &Scheduled<W, K>) -> Vec<Why> {
    why(&work.info().await.unwrap())
}

/// Everything in the store, oldest first.
pub(crate) async fn everything(scheduler: &Scheduler) -> Vec<WorkInfo> {
    scheduler.query(Query::all().limit(usize::MAX)).await.unwrap().into_iter().collect()
}

pub(crate) async fn states(scheduler: &Scheduler) -> Vec<WorkState> {
    everything(scheduler).await.iter().map(WorkInfo::state).collect()
}

/// Schedules work of the lowest priority, and waits for its output. By then the started scheduler
/// has claimed all earlier work that could run, as far as it had free slots.
pub(crate) async fn round_trip(scheduler: &Scheduler) {
    let last = echo("round trip").priority(i8::MIN);
    scheduler.schedule(last).await.unwrap().output().await.unwrap();
}

/// Checks that `result` is an error of this kind whose message has `part` in it.
#[track_caller]
pub(crate) fn assert_fails<T: std::fmt::Debug>(
    result: Result<T, SchedulerError>,
    kind: Kind,
    part: &str,
) -> SchedulerError {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert_says(&error, part);
    error
}

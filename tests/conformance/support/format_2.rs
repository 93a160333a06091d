//! The work that the format 2 files in `tests/fixtures/` hold: each kind of row that this format
//! adds to those of [`format_1`](super::format_1).

use super::*;

/// Makes the stored work due and its process gone, so that a fixture runs alike at any age.
pub(crate) const MAKE_DUE: &str =
    "UPDATE workhive_work SET run_at = 0; UPDATE workhive_nodes SET lease_until = 0";

/// Keeps the name of the machine that writes a fixture out of it.
pub(crate) const HIDE_HOST: &str = "UPDATE workhive_processes SET host = 'host'";

const DEADLINE: &str = "2200-01-01T00:00Z";

pub(crate) fn unhurried() -> SchedulerBuilder {
    format_1::unhurried().stop_grace(HOUR)
}

fn register(scheduler: &Scheduler) -> Attempts {
    let attempts = Attempts::new();
    attempts.register(scheduler).concurrency_per_key(1).rate_per_key(100, 100_000 * DAY);
    attempts
}

/// Starts the scheduler and fills its store. Returns the attempts that are left running.
pub(crate) async fn store(scheduler: &Scheduler) -> [Attempt; 2] {
    let mut attempts = register(scheduler);
    scheduler.start().await.unwrap();
    scheduler.pause(Echo::KIND).await.unwrap();
    let requests = [
        task("retried").backoff(Backoff::linear(HOUR)),
        task("snoozed"),
        task("first of a").key("a").long_running(),
        task("second of a").key("a"),
        task("cancelled").key("b").tag("tagged"),
        task("in time").delay(DAY).expires_at(time(DEADLINE)),
        task("expired").expires_at(UNIX_EPOCH + SECOND),
        task("replaced").debounce("name", DAY, 2 * DAY),
    ];
    let all = scheduler.schedule_all(requests).await.unwrap();
    scheduler.schedule(task("debounced").debounce("name", DAY, 2 * DAY)).await.unwrap();
    scheduler.schedule(echo("paused")).await.unwrap();

    let [cancelled, first, retried, snoozed] = attempts.several().await;
    retried.retry("the server is down");
    snoozed.end(Err(WorkError::snooze(DAY)));
    all[4].cancel().await.unwrap();
    until_state(&all[0], BackingOff).await;
    until(&all[1], |info| info.snoozes() == 1).await;
    until_state(&all[6], Cancelled).await;
    [first, cancelled]
}

/// Checks that the store holds what [`store`] wrote, and runs that to its end.
pub(crate) async fn check_and_run(scheduler: &Scheduler) {
    let all = everything(scheduler).await;
    let expected =
        [BackingOff, Pending, Running, Pending, Cancelled, Pending, Cancelled, Pending, Pending];
    assert_eq!(states(scheduler).await, expected);
    let history = scheduler.history(all[0].id()).await.unwrap();
    assert_eq!(
        Vec::from_iter(history.iter().map(AttemptInfo::error)),
        [Some("the server is down")]
    );
    assert!(history[0].process().unwrap().pid().is_some());
    assert_eq!((all[1].snoozes(), all[3].key()), (1, Some("a")));
    assert_eq!(scheduler.query(Query::all().tag("tagged")).await.unwrap().items(), &all[4..5]);
    assert_eq!(all[5].expires_at(), Some(time(DEADLINE)));
    assert!(all[6].failure().unwrap().is_expired());
    assert_eq!(scheduler.pauses().await.unwrap(), [Echo::KIND.into()]);

    let (mut attempts, mut runs) = (register(scheduler), Vec::new());
    scheduler.schedule(task("second of b").key("b")).await.unwrap();
    scheduler.start().await.unwrap();
    let expected = [
        "debounced, attempt 1",
        "first of a, attempt 2",
        "in time, attempt 1",
        "retried, attempt 2",
        "second of a, attempt 1",
        "second of b, attempt 1",
        "snoozed, attempt 1",
    ];
    while runs.len() < expected.len() {
        let attempt = attempts.any().await;
        runs.push(format!("{}, attempt {}", attempt.name, attempt.attempt()));
        attempt.succeed(());
    }
    runs.sort();
    assert_eq!(runs, expected);

    let paused = scheduler.work::<Echo>(all[8].id());
    assert_eq!(state(&paused).await, Pending);
    scheduler.resume(Echo::KIND).await.unwrap();
    assert_eq!(paused.output().await.unwrap(), "paused");
}

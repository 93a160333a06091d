//! Pausing and resuming a kind, or all work.

use super::support::*;

pub(crate) async fn a_kind_is_paused_in_every_process_and_others_go_on(store: &impl Fixture) {
    let (operator, (runner, mut attempts)) = (store.open().await, store.started().await);
    assert!(operator.pause(Task::KIND).await.unwrap());
    assert!(!runner.pause(Task::KIND).await.unwrap());
    let work = operator.schedule(task("a").expedited(OutOfQuota::Refuse)).await.unwrap();
    round_trip(&runner).await;
    attempts.assert_empty();
    assert_eq!(waits(&work).await, [Why::Paused("task".into())]);
    let info = work.info().await.unwrap();
    assert_eq!(json!(info)["waits_for"], json!([{"reason": "paused", "kind": "task"}]));
    assert_eq!(info.waits_for()[0].to_string(), "the end of the pause of the kind \"task\"");

    assert!(operator.resume(Task::KIND).await.unwrap());
    assert!(!operator.resume(Task::KIND).await.unwrap());
    attempts.next("a").await;
}

pub(crate) async fn a_pause_outlasts_its_process(store: &impl Fixture) {
    let first = store.open().await;
    first.pause(Task::KIND).await.unwrap();
    first.schedule(task("a")).await.unwrap();
    first.shutdown(SECOND).await.unwrap();

    let (second, mut attempts) = store.started().await;
    round_trip(&second).await;
    attempts.assert_empty();
    assert_eq!(second.pauses().await.unwrap(), ["task".into()]);
}

pub(crate) async fn the_pause_of_all_and_that_of_a_kind_are_independent(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().poll_interval(HOUR)).await;
    scheduler.pause(Task::KIND).await.unwrap();
    scheduler.pause(Pause::All).await.unwrap();
    let (a, b) = (scheduler.schedule(task("a")).await, scheduler.schedule(echo(1)).await);
    let (a, b) = (a.unwrap(), b.unwrap());
    assert_eq!(waits(&a).await, [Why::Paused(Pause::All), Why::Paused("task".into())]);
    assert!(!scheduler.resume(Echo::KIND).await.unwrap());
    assert_eq!(waits(&b).await, [Why::Paused(Pause::All)]);

    scheduler.resume(Pause::All).await.unwrap();
    b.output().await.unwrap();
    attempts.assert_empty();
    scheduler.resume(Task::KIND).await.unwrap();
    attempts.next("a").await;
}

pub(crate) async fn a_running_attempt_goes_on_and_its_retry_waits(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    let attempt = attempts.next("a").await;
    scheduler.pause(Task::KIND).await.unwrap();
    round_trip(&scheduler).await;
    assert_eq!(attempt.check(), Ok(()));
    attempt.retry("once more");
    until_state(&work, BackingOff).await;
    round_trip(&scheduler).await;
    attempts.assert_empty();
}

pub(crate) async fn an_observer_sees_a_pause_begin_and_end(store: &impl Fixture) {
    let (operator, scheduler) = (store.open().await, store.open().await);
    let work = scheduler.schedule(task("a")).await.unwrap();
    let mut changes = work.observe();
    assert_eq!(why(&changes.recv().await.unwrap()), [Why::NoWorker]);
    operator.pause(Pause::All).await.unwrap();
    assert_eq!(why(&changes.recv().await.unwrap()), [Why::Paused(Pause::All), Why::NoWorker]);
    scheduler.resume(Pause::All).await.unwrap();
    assert_eq!(why(&changes.recv().await.unwrap()), [Why::NoWorker]);
}

pub(crate) async fn paused_work_still_expires_and_its_kind_says_so(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    scheduler.pause(Task::KIND).await.unwrap();
    let work = scheduler.schedule(task("a").expires_after(50 * MILLISECOND)).await.unwrap();
    assert_fails(work.output().await, Kind::Expired, "expired");
    attempts.assert_empty();

    let paused = async || {
        let kinds = scheduler.kinds().await.unwrap().into_iter().filter(KindInfo::is_paused);
        Vec::from_iter(kinds.map(|kind| kind.kind().to_owned()))
    };
    assert_eq!(paused().await, ["task"]);
    scheduler.pause(Pause::All).await.unwrap();
    assert_eq!(paused().await, ["echo", "task"]);
}

pub(crate) async fn a_name_that_no_kind_can_have_is_refused(store: &impl Fixture) {
    let scheduler = store.open().await;
    for name in ["", "*", "task\n", "'; DROP TABLE workhive_work"] {
        assert_fails(scheduler.pause(name).await, Kind::Invalid, "must be 1 to 128");
    }
    assert_eq!(scheduler.pauses().await.unwrap(), []);
}

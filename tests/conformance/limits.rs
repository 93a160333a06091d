//! Which work goes first, and how much of it runs.

use futures::future::join_all;

use super::support::*;

/// Two started schedulers that hand their tasks to one [`Attempts`], under the same limits.
pub(super) async fn pair(
    store: &impl Fixture,
    limit: fn(Registration<'_>) -> Registration<'_>,
) -> ([Scheduler; 2], Attempts) {
    let (schedulers, attempts) = ([store.open().await, store.open().await], Attempts::new());
    for scheduler in &schedulers {
        limit(attempts.register(scheduler));
        scheduler.start().await.unwrap();
    }
    (schedulers, attempts)
}

pub(crate) async fn expedited_work_goes_first_then_priority_then_age(store: &impl Fixture) {
    let scheduler = store.open_with(settings().concurrency(1)).await;
    let requests = [
        task("low").priority(i8::MIN),
        task("older"),
        task("newer"),
        task("high").priority(i8::MAX),
        task("expedited").priority(i8::MIN).expedited(OutOfQuota::Refuse),
    ];
    scheduler.schedule_all(requests).await.unwrap();
    let priorities: Vec<_> = everything(&scheduler).await.iter().map(WorkInfo::priority).collect();
    assert_eq!(priorities, [i8::MIN, 0, 0, i8::MAX, i8::MIN]);

    let mut attempts = Attempts::start(&scheduler).await;
    for name in ["expedited", "high", "older", "newer", "low"] {
        attempts.next(name).await.succeed(());
    }
}

pub(crate) async fn past_the_quota_work_is_ordinary_or_refused(store: &impl Fixture) {
    let scheduler = store.open_with(settings().expedited_quota(1, HOUR)).await;
    let expedite = |otherwise| scheduler.schedule(task("a").expedited(otherwise));
    expedite(OutOfQuota::Refuse).await.unwrap();
    expedite(OutOfQuota::RunOrdinary).await.unwrap();
    assert_fails(expedite(OutOfQuota::Refuse).await, Kind::OutOfQuota, "1 per 3600s");
    let lifted: Vec<_> = everything(&scheduler).await.iter().map(WorkInfo::is_expedited).collect();
    assert_eq!(lifted, [true, false]);
}

pub(crate) async fn the_quota_is_shared_by_all_processes(store: &impl Fixture) {
    let open = |_| store.open_with(settings().expedited_quota(5, HOUR));
    let schedulers = join_all((0..3).map(open)).await;
    let racers = schedulers.iter().cycle().take(18);
    let results = join_all(racers.map(|it| it.schedule(echo(1).expedited(OutOfQuota::Refuse))));
    assert_eq!(results.await.iter().flatten().count(), 5);
}

pub(crate) async fn a_refused_replacement_leaves_the_old_work(store: &impl Fixture) {
    let scheduler = store.open_with(settings().expedited_quota(0, HOUR)).await;
    let request = task("a").unique("name", Existing::Replace);
    scheduler.schedule(request.clone()).await.unwrap();
    let refused = scheduler.schedule(request.expedited(OutOfQuota::Refuse)).await;
    assert_fails(refused, Kind::OutOfQuota, "cannot be expedited");
    assert_eq!(states(&scheduler).await, [Pending]);
}

pub(crate) async fn a_process_runs_no_more_than_its_concurrency(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().concurrency(2)).await;
    let all = scheduler.schedule_all(["a", "b", "c"].map(task)).await.unwrap();
    let [a, _b] = attempts.several().await;
    assert_eq!(waits(&all[2]).await, [Why::ConcurrencyLimit]);
    a.succeed(());
    attempts.next("c").await;
}

pub(crate) async fn a_kinds_concurrency_holds_across_processes(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency(2)).await;
    let all = schedulers[0].schedule_all(["a", "b", "c", "d"].map(task)).await.unwrap();
    let [a, _b] = attempts.several().await;
    join_all(schedulers.iter().map(round_trip)).await;
    assert_eq!(waits(&all[2]).await, [Why::ConcurrencyLimit]);

    a.succeed(());
    let _c = attempts.next("c").await;
    join_all(schedulers.iter().map(round_trip)).await;
    assert_eq!(waits(&all[3]).await, [Why::ConcurrencyLimit]);
    attempts.assert_empty();
}

pub(crate) async fn cancelled_work_keeps_its_slot_until_it_has_stopped(store: &impl Fixture) {
    let (scheduler, mut attempts) =
        (store.open_with(settings().stop_grace(HOUR)).await, Attempts::new());
    attempts.register(&scheduler).concurrency(1);
    scheduler.start().await.unwrap();
    let all = scheduler.schedule_all(["a", "b"].map(task)).await.unwrap();
    let a = attempts.next("a").await;
    all[0].cancel().await.unwrap();
    round_trip(&scheduler).await;
    assert_eq!(state(&all[1]).await, Pending);
    drop(a);
    attempts.next("b").await;
}

pub(crate) async fn a_kinds_rate_holds_across_processes(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.rate(2, HOUR)).await;
    let all = schedulers[0].schedule_all(["a", "b", "c"].map(task)).await.unwrap();
    attempts.several::<2>().await.into_iter().for_each(|attempt| attempt.succeed(()));
    join_all(schedulers.iter().map(round_trip)).await;
    assert_eq!(waits(&all[2]).await, [Why::RateLimit]);
    attempts.assert_empty();
}

pub(crate) async fn work_held_back_by_a_rate_runs_once_it_allows(store: &impl Fixture) {
    let scheduler = store.open_with(settings().poll_interval(HOUR).lease(HOUR)).await;
    scheduler.register_fn(echoes).unwrap().rate(1, 50 * MILLISECOND);
    scheduler.start().await.unwrap();
    let all = scheduler.schedule_all((0..4).map(echo)).await.unwrap();
    let last = until_state(&all[3], Succeeded).await;
    assert!(last.finished_at().unwrap() >= last.scheduled_at() + 150 * MILLISECOND);
}

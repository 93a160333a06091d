//! Stopping a scheduler that has work running.

use super::support::*;

pub(crate) async fn work_that_ends_within_the_grace_is_recorded(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().concurrency(3)).await;
    scheduler.schedule_all(["a", "b", "c", "unclaimed"].map(task)).await.unwrap();
    let [a, b, c] = attempts.several().await;
    let wind_up = async {
        assert_eq!(a.stopped().await, StopReason::Shutdown);
        a.succeed(());
        b.fail("broken");
        c.retry("interrupted");
    };
    tokio::join!(scheduler.shutdown(HOUR), wind_up).0.unwrap();
    assert_eq!(states(&scheduler).await, [Succeeded, Failed, Pending, Pending]);
    attempts.assert_empty();
}

pub(crate) async fn work_that_outlasts_the_grace_is_released_and_refunded(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().lease(HOUR)).await;
    let requests = ["done", "stubborn"].map(|name| task(name).backoff(eagerly(1)));
    scheduler.schedule_all(requests).await.unwrap();
    let [done, stubborn] = attempts.several().await;
    stubborn.set_checkpoint(&7).await.unwrap();
    done.succeed(());

    scheduler.shutdown(20 * MILLISECOND).await.unwrap();
    stubborn.dropped().await;
    assert_eq!(states(&scheduler).await, [Succeeded, Pending]);
    let (_next, mut attempts) = store.started().await;
    let attempt = attempts.next("stubborn").await;
    assert_eq!((attempt.attempt(), attempt.checkpoint().unwrap()), (1, Some(7)));
}

pub(crate) async fn heartbeats_go_on_through_the_grace(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let work = scheduler.schedule(task("a").long_running()).await.unwrap();
    let attempt = attempts.next("a").await;
    let (_rival, mut rivals_attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let wind_up = async {
        let rescued = tokio::time::timeout(2 * SHORT_LEASE, rivals_attempts.any()).await;
        assert!(rescued.is_err());
        attempt.succeed("in time");
    };
    tokio::join!(scheduler.shutdown(HOUR), wind_up).0.unwrap();
    assert_eq!(work.output().await.unwrap(), "in time");
}

pub(crate) async fn it_cancels_ephemeral_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let requests =
        [task("a").ephemeral(), task("b").ephemeral().delay(HOUR), task("c").delay(HOUR)];
    scheduler.schedule_all(requests).await.unwrap();
    attempts.next("a").await;
    scheduler.shutdown(HOUR).await.unwrap();
    assert_eq!(states(&scheduler).await, [Cancelled, Cancelled, Pending]);
}

pub(crate) async fn it_ends_every_wait_and_leaves_the_store_usable(store: &impl Fixture) {
    let (scheduler, _) = store.started_with(settings().poll_interval(HOUR)).await;
    let work = scheduler.schedule(task("a").delay(HOUR)).await.unwrap();
    let mut changes = work.observe();
    changes.recv().await.unwrap();

    let (output, stopped) = tokio::join!(work.output(), scheduler.shutdown(HOUR));
    stopped.unwrap();
    assert_fails(output, Kind::Closed, "shut down");
    while changes.recv().await.is_some() {}

    scheduler.shutdown(HOUR).await.unwrap();
    assert_fails(scheduler.start().await, Kind::Closed, "shut down");
    assert_fails(scheduler.schedule(task("b").ephemeral()).await, Kind::Closed, "shut down");
    scheduler.schedule(task("c")).await.unwrap();
    assert_eq!(states(&scheduler).await, [Pending; 2]);
}

pub(crate) async fn in_the_middle_of_a_drain_it_leaves_nothing_running(store: &impl Fixture) {
    let all = store.open().await.schedule_all((0..1_000).map(echo)).await.unwrap();
    for work in all.iter().step_by(100) {
        let (scheduler, _) = store.started_with(settings().concurrency(8)).await;
        work.output().await.unwrap();
        scheduler.shutdown(Duration::ZERO).await.unwrap();
        for info in everything(&scheduler).await {
            assert!(
                matches!((info.state(), info.attempt()), (Pending, 0) | (Succeeded, 1)),
                "{info:?}"
            );
        }
    }
}

pub(crate) async fn dropping_the_last_handle_hands_the_work_back(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().lease(HOUR)).await;
    let work = store.open().await.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    drop(scheduler);
    assert_eq!(attempt.stopped().await, StopReason::Shutdown);
    drop(attempt);
    assert_eq!(until_state(&work, Pending).await.attempt(), 0);
}

pub(crate) async fn work_can_be_scheduled_while_the_hive_drains(store: &impl Fixture) {
    let (scheduler, busy) = (store.open().await, workhive::Worker::spawn(()));
    let gate = crate::common::occupy(&busy).await;
    let shutdown = workhive::Hive::current().shutdown(HOUR);
    scheduler.schedule(task("plain")).await.unwrap();
    scheduler.schedule(task("unique").unique("name", Existing::Keep)).await.unwrap();
    gate.open();
    assert_eq!(shutdown.await.cut_off().len(), 0);
}

pub(crate) async fn work_reaches_its_scheduler_and_does_not_keep_it_alive(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = store.open().await.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    round_trip(&attempt.scheduler().unwrap()).await;

    drop(scheduler);
    assert_eq!(attempt.check(), Err(StopReason::Shutdown));
    let closed = assert_fails(attempt.scheduler(), Kind::Closed, "shut down");
    attempt.end(Err(closed.into()));
    assert_eq!(until_state(&work, Pending).await.attempt(), 0);
}

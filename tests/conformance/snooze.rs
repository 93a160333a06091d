//! Work that puts itself off without failing.

use super::support::*;

fn snoozed_once(info: &WorkInfo) -> bool {
    info.snoozes() == 1
}

pub(crate) async fn it_uses_no_attempt_and_keeps_the_checkpoint(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(1))).await.unwrap();
    for snoozes in 0..3_u32 {
        let attempt = attempts.next("a").await;
        assert_eq!((attempt.attempt(), attempt.is_last_attempt()), (1, true));
        assert_eq!(attempt.snoozes(), snoozes);
        assert_eq!(attempt.checkpoint().unwrap(), snoozes.checked_sub(1));
        attempt.set_checkpoint(&snoozes).await.unwrap();
        attempt.snooze(MILLISECOND);
    }
    attempts.next("a").await.succeed(());
    let info = until_state(&work, Succeeded).await;
    assert_eq!((info.attempt(), info.snoozes()), (1, 3));
    assert_eq!(Logs::current().lines_with("WARN [work"), [""; 0]);
}

pub(crate) async fn it_waits_past_the_cap_as_pending_until_a_retry(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(1).cap(SECOND))).await.unwrap();
    attempts.next("a").await.snooze(DAY);

    let info = until(&work, snoozed_once).await;
    assert_eq!((info.state(), info.attempt(), info.failure()), (Pending, 0, None));
    assert_eq!(why(&info), [Why::Delay(info.next_run().unwrap())]);
    assert!(info.next_run().unwrap() >= info.scheduled_at() + DAY);

    scheduler.retry(work.id()).await.unwrap();
    assert_eq!(attempts.next("a").await.attempt(), 1);
}

pub(crate) async fn it_holds_during_a_shutdown(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let id = scheduler.schedule(task("a")).await.unwrap().id();
    let attempt = attempts.next("a").await;
    let (stopped, ()) = tokio::join!(scheduler.shutdown(HOUR), async {
        assert_eq!(attempt.stopped().await, StopReason::Shutdown);
        attempt.snooze(DAY);
    });
    stopped.unwrap();
    let info = store.open().await.info(id).await.unwrap();
    assert!(info.next_run().unwrap() >= info.scheduled_at() + DAY);
}

pub(crate) async fn it_does_not_bring_back_cancelled_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    work.cancel().await.unwrap();
    attempt.snooze(Duration::ZERO);
    scheduler.shutdown(HOUR).await.unwrap();
    assert_eq!(states(&store.open().await).await, [Cancelled]);
}

pub(crate) async fn a_blocking_worker_snoozes_too(store: &impl Fixture) {
    struct Poller;
    impl BlockingWorker<Task> for Poller {
        fn execute(&mut self, _: Task, cx: &WorkContext) -> WorkResult<Value> {
            match cx.snoozes() {
                0 | 1 => Err(WorkError::snooze(Duration::ZERO)),
                _ => Ok(cx.attempt().into()),
            }
        }
    }
    let scheduler = store.open().await;
    scheduler.register_blocking(|| Poller).unwrap();
    scheduler.start().await.unwrap();
    let work = scheduler.schedule(task("a").backoff(eagerly(1))).await.unwrap();
    assert_eq!(work.output().await.unwrap(), 1);
}

pub(crate) async fn periodic_work_begins_no_cycle_before_its_own_delay(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    for error in [WorkError::snooze(HOUR), WorkError::retry_after(HOUR, "rate limited")] {
        let often = WorkRequest::every(Task("often".into()), MILLISECOND);
        let work = scheduler.schedule(often).await.unwrap();
        attempts.next("often").await.end(Err(error));
        let info = until(&work, |info| info.next_run().is_some()).await;
        assert!(info.next_run().unwrap() >= info.scheduled_at() + HOUR);
    }
}

//! How attempts end: retries, failures, panics and time-outs, and the backoff between them.

use super::support::*;

pub(crate) async fn a_retry_waits_in_backoff_with_its_cause(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    attempts.next("a").await.retry("the server is down");

    let info = until_state(&work, BackingOff).await;
    assert_eq!(info.failure().unwrap().message(), "the server is down");
    assert_eq!(why(&info), [Why::Delay(info.next_run().unwrap())]);
    assert!(info.next_run().unwrap() >= info.scheduled_at() + 30 * SECOND);
}

pub(crate) async fn a_success_after_retries_clears_the_failure(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(3))).await.unwrap();
    attempts.next("a").await.retry("once");
    attempts.next("a").await.retry("twice");
    attempts.next("a").await.succeed(1);
    let info = until_state(&work, Succeeded).await;
    assert_eq!((info.attempt(), info.failure()), (3, None));
}

pub(crate) async fn work_fails_once_its_attempts_are_used_up(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(3))).await.unwrap();
    for number in 1..=3 {
        let attempt = attempts.next("a").await;
        assert_eq!(attempt.attempt(), number);
        attempt.retry(&format!("fault {number}"));
    }
    assert_fails(work.output().await, Kind::Failed, "fault 3");
}

pub(crate) async fn a_retry_can_name_its_own_delay(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    scheduler.schedule(task("a").backoff(Backoff::linear(HOUR))).await.unwrap();
    attempts.next("a").await.end(Err(WorkError::retry_after(MILLISECOND, "busy")));
    assert_eq!(attempts.next("a").await.attempt(), 2);
}

pub(crate) async fn a_failure_is_final_and_keeps_its_data(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(5))).await.unwrap();
    attempts.next("a").await.end(Err(WorkError::fail("rejected").with_data(&[4, 0, 4])));

    let error = assert_fails(work.output().await, Kind::Failed, "rejected");
    assert_eq!(error.failure().unwrap().data().unwrap(), Some([4, 0, 4]));
    assert_eq!(work.info().await.unwrap().attempt(), 1);
}

pub(crate) async fn a_panic_is_a_retry(store: &impl Fixture) {
    let scheduler = store.open().await;
    let panics = async |Task(_), cx: WorkContext| panic!("boom {}", cx.attempt());
    scheduler.register_fn(panics).unwrap();
    scheduler.start().await.unwrap();
    let work = scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    assert_fails(work.output().await, Kind::Failed, "boom 2");
}

pub(crate) async fn a_time_out_stops_the_attempt_and_is_a_retry(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let request = task("a").timeout(20 * MILLISECOND).backoff(eagerly(2));
    let work = scheduler.schedule(request).await.unwrap();
    for _ in 0..2 {
        let attempt = attempts.next("a").await;
        assert_eq!(attempt.stopped().await, StopReason::TimedOut);
        attempt.succeed("too late");
    }
    assert_fails(work.output().await, Kind::Failed, "timed out after 20ms");
}

pub(crate) async fn work_that_ignores_a_stop_is_dropped_after_the_grace(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().stop_grace(MILLISECOND)).await;
    let work = scheduler.schedule(task("a").timeout(MILLISECOND)).await.unwrap();
    attempts.next("a").await.dropped().await;
    assert_eq!(until_state(&work, BackingOff).await.attempt(), 1);
}

pub(crate) async fn the_thousandth_attempt_waits_for_the_cap(store: &impl Fixture) {
    let scheduler = store.open().await;
    let backoff = Backoff::exponential(30 * SECOND).max_attempts(u32::MAX);
    let work = scheduler.schedule(task("a").backoff(backoff)).await.unwrap();
    store.sql("UPDATE workhive_work SET attempt = 999").await;

    let attempt = Attempts::start(&scheduler).await.next("a").await;
    assert_eq!(attempt.attempt(), 1_000);
    attempt.retry("again");
    assert_eq!(hours_of_backoff(&work).await, 5);
}

pub(crate) async fn the_longest_durations_do_not_overflow(store: &impl Fixture) {
    let longest = settings().retention(Duration::MAX).stop_grace(Duration::MAX);
    let longest = longest.expedited_quota(usize::MAX, Duration::MAX);
    let (scheduler, mut attempts) = store.started_with(longest).await;
    let never = task("never").delay(Duration::MAX).expedited(OutOfQuota::Refuse);
    let never = scheduler.schedule(never).await.unwrap();
    assert!(matches!(waits(&never).await[..], [Why::Delay(_)]));

    let capped = scheduler.schedule(task("capped").long_running()).await.unwrap();
    attempts.next("capped").await.end(Err(WorkError::retry_after(Duration::MAX, "later")));
    assert_eq!(hours_of_backoff(&capped).await, 5);

    let endless = Backoff::exponential(Duration::MAX).cap(Duration::MAX);
    let uncapped = scheduler.schedule(task("uncapped").backoff(endless)).await.unwrap();
    attempts.next("uncapped").await.retry("later");
    assert!(hours_of_backoff(&uncapped).await > 1_000 * 365 * 24);

    let rarely = WorkRequest::every(Task("rarely".into()), Duration::MAX);
    let rarely = scheduler.schedule(rarely).await.unwrap();
    attempts.next("rarely").await.succeed(1);
    let info = until(&rarely, |info| info.output::<u8>().unwrap().is_some()).await;
    assert!(matches!(why(&info)[..], [Why::Delay(_)]));

    assert_eq!(scheduler.prune(Duration::MAX).await.unwrap(), 0);
    scheduler.shutdown(Duration::MAX).await.unwrap();
}

async fn hours_of_backoff<W, K>(work: &Scheduled<W, K>) -> u64 {
    let info = until_state(work, BackingOff).await;
    info.next_run().unwrap().duration_since(info.scheduled_at()).unwrap().as_secs() / 3600
}

pub(crate) async fn a_checkpoint_reaches_the_next_attempt(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    let first = attempts.next("a").await;
    assert_eq!(first.checkpoint::<u32>().unwrap(), None);
    first.set_checkpoint(&40).await.unwrap();
    assert_eq!(first.checkpoint().unwrap(), Some(40));
    first.retry("interrupted");
    assert_eq!(attempts.next("a").await.checkpoint().unwrap(), Some(40));
}

pub(crate) async fn an_attempt_that_has_ended_can_write_no_more(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    let first = attempts.next("a").await;
    let leaked = WorkContext::clone(&first);
    first.retry("interrupted");

    let second = attempts.next("a").await;
    second.set_progress(&"second").await.unwrap();
    assert_fails(leaked.set_progress(&"first").await, Kind::Conflict, "no longer holds");
    assert_eq!(work.info().await.unwrap().progress().unwrap(), Some(json!("second")));
}

pub(crate) async fn the_last_attempt_knows_that_it_is(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    for is_last in [false, true] {
        let attempt = attempts.next("a").await;
        assert_eq!(attempt.is_last_attempt(), is_last);
        attempt.retry("not yet");
    }
    assert_fails(work.output().await, Kind::Failed, "not yet");
}

//! Work that ends because it has not begun by its deadline.

use super::support::*;

const SOON: Duration = Duration::from_millis(50);

/// Moves the deadline of the work into the past. A test cannot wait for a real deadline if an
/// attempt must begin before it.
async fn pass_deadline(store: &impl Fixture, id: WorkId) {
    let spec = "replace(spec, CAST(expires_at AS text), '1')";
    store
        .sql(&format!("UPDATE workhive_work SET spec = {spec}, expires_at = 1 WHERE id = {id}"))
        .await;
}

/// As [`pass_deadline`], but out of the expirer's sight, as if that had not run yet.
async fn pass_deadline_unseen(store: &impl Fixture) {
    store.sql("UPDATE workhive_work SET spec = replace(spec, CAST(expires_at AS text), '1')").await;
}

async fn assert_expires<W: Work<Output = Value>>(work: &Scheduled<W>) -> WorkFailure {
    let error = assert_fails(work.output().await, Kind::Expired, "expired");
    assert_eq!(state(work).await, Cancelled);
    assert!(error.failure().unwrap().is_expired());
    error.failure().unwrap().clone()
}

pub(crate) async fn work_expires_whatever_holds_it_back(store: &impl Fixture) {
    #[derive(Work, Serialize, Deserialize)]
    #[work(id = "unregistered", output = Value)]
    struct Unregistered;

    // The process learns of its own deadlines without a poll.
    let scheduler = store.open_with(settings().poll_interval(HOUR).lease(HOUR)).await;
    let mut attempts = Attempts::new();
    attempts.register(&scheduler).concurrency(1);
    scheduler.start().await.unwrap();
    scheduler.schedule(task("parent").unique("name", Existing::Keep)).await.unwrap();
    let _running = attempts.next("parent").await;
    let distant = scheduler.schedule(task("distant").expires_after(HOUR)).await.unwrap();

    let over_the_limit = task("over the limit").expires_after(SOON);
    assert_expires(&scheduler.schedule(over_the_limit).await.unwrap()).await;
    for request in [
        echo(1).delay(HOUR),
        echo(2).constraints(Constraints::new().condition("never")),
        echo(3).unique("name", Existing::Append),
    ] {
        let work = scheduler.schedule(request.expires_after(SOON)).await.unwrap();
        assert_says(assert_expires(&work).await, "its deadline");
        let info = work.info().await.unwrap();
        assert_eq!(info.expires_at(), Some(info.scheduled_at() + SOON));
        assert!(info.finished_at() >= info.expires_at());
    }
    let unregistered = WorkRequest::once(Unregistered).expires_after(SOON);
    assert_expires(&scheduler.schedule(unregistered).await.unwrap()).await;
    assert_eq!(state(&distant).await, Pending);
    attempts.assert_empty();
}

pub(crate) async fn it_expires_though_no_process_has_started(store: &impl Fixture) {
    let scheduler = store.open().await;
    assert_expires(&scheduler.schedule(echo(1).expires_after(SOON)).await.unwrap()).await;
}

pub(crate) async fn it_expires_after_the_process_that_stored_it_has_gone(store: &impl Fixture) {
    let (scheduler, _attempts) = store.started().await;
    let client = store.open().await;
    let id = client.schedule(echo(1).delay(DAY).expires_after(HOUR)).await.unwrap().id();
    client.shutdown(HOUR).await.unwrap();
    pass_deadline(store, id).await;
    assert_expires(&scheduler.work::<Echo>(id)).await;
}

pub(crate) async fn work_that_is_claimed_late_does_not_begin(store: &impl Fixture) {
    let scheduler = store.open().await;
    let work = scheduler.schedule(task("late").expires_after(HOUR)).await.unwrap();
    pass_deadline_unseen(store).await;
    let mut attempts = Attempts::start(&scheduler).await;
    assert_expires(&work).await;
    assert_eq!(work.info().await.unwrap().attempt(), 0);
    attempts.assert_empty();
}

pub(crate) async fn a_backlog_past_its_deadline_expires_and_none_of_it_runs(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let late = (0..1_200).map(|_| task("late").expires_at(UNIX_EPOCH));
    scheduler.schedule_all(late).await.unwrap();
    let cancelled = async || scheduler.counts(Query::all()).await.unwrap().get(Cancelled);
    crate::common::eventually(async || cancelled().await == 1_200).await;
    attempts.assert_empty();
}

pub(crate) async fn an_attempt_outlasts_the_deadline_and_no_other_follows(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let mut begin_in_time = async || {
        let work = scheduler.schedule(task("a").expires_after(HOUR)).await.unwrap();
        let attempt = attempts.next("a").await;
        pass_deadline(store, work.id()).await;
        (work, attempt)
    };
    let (work, attempt) = begin_in_time().await;
    assert_expires(&scheduler.schedule(echo(1).delay(HOUR).expires_after(SOON)).await.unwrap())
        .await;
    attempt.succeed(1);
    assert_eq!(work.output().await.unwrap(), 1);

    let (work, attempt) = begin_in_time().await;
    attempt.end(Err(WorkError::retry("the server is down").with_data(&503)));
    let failure = assert_expires(&work).await;
    assert_says(&failure, "its last error: the server is down");
    assert_eq!(failure.data().unwrap(), Some(503));

    let (work, attempt) = begin_in_time().await;
    attempt.snooze(Duration::ZERO);
    assert_expires(&work).await;

    let (work, attempt) = begin_in_time().await;
    drop(attempt);
    scheduler.shutdown(HOUR).await.unwrap();
    assert_expires(&store.open().await.work::<Task>(work.id())).await;
}

pub(crate) async fn descendants_expire_too_and_a_retry_revives_them(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let late = |name| task(name).delay(HOUR).expires_at(UNIX_EPOCH);
    let second = task("b").expires_at(UNIX_EPOCH);
    let chain = Chain::begin_with(late("a")).then(second).then(echo("c"));
    let chain = scheduler.schedule(chain).await.unwrap();
    let failure = assert_expires(&chain.last::<Echo>()).await;
    assert_eq!(failure.inherited_from(), Some(chain.ids()[1]));
    assert_fails(chain.finished().await, Kind::Expired, "its deadline");

    scheduler.retry(chain.ids()[0]).await.unwrap();
    attempts.next("a").await.succeed(());
    attempts.next("b").await.succeed(());
    chain.finished().await.unwrap();
    assert!(everything(&scheduler).await.iter().all(|info| info.expires_at().is_none()));
}

pub(crate) async fn overdue_work_does_not_hold_its_unique_name(store: &impl Fixture) {
    let scheduler = store.open().await;
    // In one transaction, so that the expirer cannot come in between.
    for (existing, placement) in
        [(Existing::Keep, Placement::Added), (Existing::AppendOrReplace, Placement::Replaced)]
    {
        let named = |request: WorkRequest<Echo>| request.unique(format!("{existing:?}"), existing);
        let both = [named(echo(1).expires_at(UNIX_EPOCH)), named(echo(2))];
        let both = scheduler.schedule_all(both).await.unwrap();
        assert_eq!((both[1].placement(), state(&both[1]).await), (Some(placement), Pending));
        assert_expires(&both[0]).await;
    }
}

pub(crate) async fn periodic_work_skips_a_cycle_or_ends(store: &impl Fixture) {
    let scheduler = store.open().await;
    let hourly = || WorkRequest::every(Task("hourly".into()), HOUR);
    let skips = scheduler.schedule(hourly().expires_after(SOON)).await.unwrap();
    let info = until(&skips, |info| info.failure().is_some_and(WorkFailure::is_expired)).await;
    assert_eq!((info.state(), info.next_run()), (Pending, Some(info.scheduled_at() + HOUR)));
    assert_eq!(info.expires_at(), Some(info.scheduled_at() + HOUR + SOON));

    let ends = scheduler.schedule(hourly().expires_at(UNIX_EPOCH)).await.unwrap();
    assert!(until_state(&ends, Cancelled).await.failure().unwrap().is_expired());

    let never_runs = hourly().expires_after(Duration::ZERO);
    assert_fails(scheduler.schedule(never_runs).await, Kind::Invalid, "at least 1 ms");
}

//! What tools need: opening without migrating, work without its type, and acting on much of it.

use super::support::*;

async fn open<F: Fixture>(
    store: &F,
    settings: SchedulerBuilder,
) -> Result<Scheduler, SchedulerError> {
    F::open_at(&store.location(), settings).await
}

async fn ids(scheduler: &Scheduler, query: Query) -> Vec<WorkId> {
    scheduler.query(query).await.unwrap().into_iter().map(|work| work.id()).collect()
}

async fn explanation(scheduler: &Scheduler, id: WorkId) -> String {
    scheduler.details(id).await.unwrap().explanation().join(" ")
}

pub(crate) async fn only_a_current_store_opens_without_migrating(store: &impl Fixture) {
    for mode in [SchedulerBuilder::without_migrating, SchedulerBuilder::read_only] {
        assert_fails(open(store, mode(settings())).await, Kind::NotFound, "workhive migrate");
    }
    drop(store.open().await);
    let scheduler = open(store, settings().without_migrating()).await.unwrap();
    scheduler.schedule(echo(1)).await.unwrap();

    store.sql("DELETE FROM workhive_migrations WHERE version > 1").await;
    for mode in [SchedulerBuilder::without_migrating, SchedulerBuilder::read_only] {
        assert_fails(open(store, mode(settings())).await, Kind::OlderFormat, "has format 1");
    }
}

pub(crate) async fn a_read_only_scheduler_follows_the_store_and_changes_nothing(
    store: &impl Fixture,
) {
    let (runner, mut attempts) = store.started().await;
    let id = runner.schedule(task("a")).await.unwrap().id();
    let reader = open(store, settings().read_only().without_migrating()).await.unwrap();
    assert_fails(reader.schedule(echo(1)).await, Kind::Invalid, "read-only");
    assert_fails(reader.cancel(id).await, Kind::Invalid, "read-only");
    assert_fails(reader.pause(Pause::All).await, Kind::Invalid, "read-only");
    assert_fails(reader.start().await, Kind::Invalid, "read-only");
    attempts.next("a").await.succeed(7);
    assert_eq!(reader.work::<Task>(id).output().await.unwrap(), 7);
}

pub(crate) async fn work_is_scheduled_as_json_and_stored_as_given(store: &impl Fixture) {
    let (scheduler, _attempts) = store.started().await;
    let payload = r#"{"b": 1.10, "a": [1]}"#;
    let work = scheduler.schedule(WorkRequest::from_json("echo", payload).tag("t")).await.unwrap();
    assert_eq!(
        scheduler.work::<Echo>(work.id()).output().await.unwrap(),
        json!({"a": [1], "b": 1.1})
    );
    assert_eq!(scheduler.payload(work.id()).await.unwrap(), payload);

    for (kind, payload, cause) in
        [("echo", "{a: 1}", "not JSON"), ("echo", "", "not JSON"), ("a b", "1", "must be 1 to 128")]
    {
        assert_fails(
            scheduler.schedule(WorkRequest::from_json(kind, payload)).await,
            Kind::Invalid,
            cause,
        );
    }
    assert_eq!(everything(&scheduler).await.len(), 1);
}

pub(crate) async fn a_query_goes_by_the_finish_or_else_the_scheduling(store: &impl Fixture) {
    let scheduler = store.open().await;
    let all = scheduler.schedule_all((0..4).map(|n| echo(n).tag("t"))).await.unwrap();
    let [old, new, ended_early, ended_late] = [0, 1, 2, 3].map(|index| all[index].id());
    store
        .sql(&format!(
            "UPDATE workhive_work SET created_at = CASE id WHEN {new} THEN 5000000 ELSE 1000000 END;
             UPDATE workhive_work SET state = 5, finished_at = 4999999 WHERE id = {ended_early};
             UPDATE workhive_work SET state = 5, finished_at = 5000000 WHERE id = {ended_late}"
        ))
        .await;
    let middle = UNIX_EPOCH + 5 * SECOND;
    for all in [Query::all(), Query::all().tag("t"), Query::all().kind("echo")] {
        assert_eq!(ids(&scheduler, all.clone().since(middle)).await, [new, ended_late]);
        assert_eq!(
            ids(&scheduler, all.clone().until(middle).newest_first()).await,
            [ended_early, old]
        );
        assert_eq!(ids(&scheduler, all.clone().state(Failed).since(middle)).await, [ended_late]);
        assert_eq!(scheduler.counts(all.since(middle)).await.unwrap().total(), 2);
    }
    assert_eq!(scheduler.cancel(Query::all().since(middle)).await.unwrap(), 1);
    assert_eq!(states(&scheduler).await, [Pending, Cancelled, Failed, Failed]);
}

pub(crate) async fn periodic_work_is_found_with_its_next_runs(store: &impl Fixture) {
    let scheduler = store.open().await;
    let lookalike = echo(1).merger(Merger::named(r#""cadence":"#));
    scheduler.schedule(lookalike).await.unwrap();
    let ends = time("2100-01-03T00:00Z");
    let cron = WorkRequest::cron(Echo(json!(1)), "30 2 * * *", "Europe/Berlin").expires_at(ends);
    let cron = scheduler.schedule(cron).await.unwrap();
    let hourly =
        scheduler.schedule(WorkRequest::every(Echo(json!(1)), HOUR).tag("t")).await.unwrap();
    assert_eq!(ids(&scheduler, Query::all().periodic()).await, [cron.id(), hourly.id()]);
    assert_eq!(
        ids(&scheduler, Query::all().periodic().tag("t").state(Pending)).await,
        [hourly.id()]
    );

    let (cron, hourly) = (cron.info().await.unwrap(), hourly.info().await.unwrap());
    let runs = Vec::from_iter(cron.schedule().unwrap().runs_after(time("2100-01-01T00:00Z")));
    assert_eq!(runs, [time("2100-01-01T02:30+01"), time("2100-01-02T02:30+01")]);
    let (first, schedule) = (hourly.next_run().unwrap(), hourly.schedule().unwrap());
    assert_eq!(
        Vec::from_iter(schedule.runs_after(first).take(2)),
        [first + HOUR, first + 2 * HOUR]
    );
    assert_eq!(schedule.to_string(), "every 1h");
}

pub(crate) async fn all_matching_work_is_retried_in_batches(store: &impl Fixture) {
    let scheduler = store.open().await;
    let state = "CASE WHEN i <= 2100 THEN 5 WHEN i = 2101 THEN 6 WHEN i = 2102 THEN 1 ELSE 4 END";
    store.sql(&bulk::fill(1..=2_103, "'a'", state)).await;
    store.sql(&bulk::fill(1..=1, "'b'", "5")).await;
    let kind = || Query::all().kind("a").newest_first().limit(1);
    assert_eq!(scheduler.retry_all(kind()).await.unwrap().retried(), 2_100);
    let counts = scheduler.counts(Query::all()).await.unwrap();
    assert_eq!([Pending, Failed, Cancelled, BackingOff].map(|it| counts.get(it)), [2_100, 1, 1, 1]);

    let report = scheduler.retry_all(kind().state(Cancelled).state(BackingOff)).await.unwrap();
    assert_eq!((report.retried(), report.refused()), (2, 0));
    let backing_off = scheduler.query(Query::all().state(BackingOff)).await.unwrap();
    assert_eq!(why(&backing_off.items()[0]), [Why::NoWorker]);
    assert_fails(
        scheduler.retry_all(kind().state(Succeeded)).await,
        Kind::Invalid,
        "succeeded work",
    );
}

pub(crate) async fn retrying_all_revives_chains_and_names_what_it_cannot(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = Chain::begin_with(task("a")).then(echo(1)).then(echo(2));
    let chain = scheduler.schedule(chain).await.unwrap();
    attempts.next("a").await.fail("broken");
    chain.finished().await.unwrap_err();
    let named = scheduler.schedule(task("b").unique("name", Existing::Keep)).await.unwrap();
    attempts.next("b").await.fail("broken");
    named.output().await.unwrap_err();
    scheduler.schedule(echo(3).delay(HOUR).unique("name", Existing::Keep)).await.unwrap();

    let report = scheduler.retry_all(Query::all().kind("echo")).await.unwrap();
    assert_eq!((report.retried(), report.refused()), (0, 2));
    assert_says(&report.reasons()[0], "retry that instead");
    let report = scheduler.retry_all(Query::all()).await.unwrap();
    assert_eq!((report.retried(), report.refused()), (3, 1));
    assert_says(&report.reasons()[0], "has its unique name");
    attempts.next("a").await.succeed(());
    chain.finished().await.unwrap();
}

pub(crate) async fn details_say_why_work_is_not_running(store: &impl Fixture) {
    let (runner, mut attempts) = store.started_with(settings().concurrency(1)).await;
    let operator = open(store, settings().read_only()).await.unwrap();
    let chain = Chain::begin_with(task("a").backoff(Backoff::linear(HOUR))).then(echo(1));
    let [parent, child] = runner.schedule(chain).await.unwrap().ids().try_into().unwrap();
    let attempt = attempts.next("a").await;
    let crowded_out = runner.schedule(echo(2)).await.unwrap();
    assert_says(explanation(&operator, parent).await, &format!(":{}.", std::process::id()));
    assert_says(explanation(&operator, child).await, &format!("comes after work {parent}"));
    assert_says(
        explanation(&operator, crowded_out.id()).await,
        "every process that runs its kind is full",
    );
    assert_eq!(operator.processes().await.unwrap()[0].running(), 1);

    attempt.retry("not yet");
    until_state(&runner.work::<Task>(parent), BackingOff).await;
    assert_says(explanation(&operator, parent).await, "Attempt 1 failed, and the next is due in");
    runner.cancel(parent).await.unwrap();
    assert_says(explanation(&operator, child).await, &format!("never ran, because work {parent}"));

    runner.pause("unknown").await.unwrap();
    let request =
        WorkRequest::from_json("unknown", "1").constraints(Constraints::new().condition("on"));
    let held = explanation(&operator, runner.schedule(request).await.unwrap().id()).await;
    for reason in ["condition \"on\"", "unknown is paused", "No live process has registered"] {
        assert_says(&held, reason);
    }
}

pub(crate) async fn details_have_a_bounded_number_of_relatives(store: &impl Fixture) {
    let scheduler = store.open().await;
    let chain = Chain::combine((0..150).map(echo)).then(task("sum")).then(task("last"));
    let chain = scheduler.schedule(chain).await.unwrap();
    let [first, .., sum, last] = *chain.ids() else { unreachable!() };

    let details = scheduler.details(sum).await.unwrap();
    assert_eq!((details.parents().len(), details.has_more_relatives()), (100, true));
    assert_eq!(Vec::from_iter(details.children().iter().map(WorkInfo::id)), [last]);
    assert_says(&details.explanation()[0], "and 145 more");
    let details = scheduler.details(first).await.unwrap();
    assert_eq!((details.parents().len(), details.children().len()), (0, 1));
    assert_eq!((details.payload(), details.has_more_relatives()), ("0", false));
}

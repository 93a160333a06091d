//! Periodic work, as far as it can be seen in real time.

use super::support::*;

fn every(name: &str, interval: Duration) -> WorkRequest<Task, Periodic> {
    WorkRequest::every(Task(name.to_owned()), interval)
}

/// Waits until the work has had a run and is waiting for its next.
async fn between_runs(work: &Scheduled<Task, Periodic>) -> WorkInfo {
    until(work, |info| info.state() == Pending && info.next_run() > Some(info.scheduled_at())).await
}

/// Moves the due time of all work back by a week, which has the effect of the clock jumping ahead.
async fn age_by_a_week(store: &impl Fixture) {
    store.sql("UPDATE workhive_work SET run_at = run_at - 604800000000").await;
}

pub(crate) async fn waiting_for_its_final_output_fails_at_once(store: &impl Fixture) {
    let scheduler = store.open().await;
    let work = scheduler.schedule(every("tick", HOUR)).await.unwrap();
    assert_fails(scheduler.work::<Task>(work.id()).output().await, Kind::Invalid, "is periodic");
}

pub(crate) async fn it_runs_again_and_again_under_one_id(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(every("tick", 5 * MILLISECOND)).await.unwrap();
    for cycle in 0..3 {
        let attempt = attempts.next("tick").await;
        assert_eq!((attempt.id(), attempt.attempt()), (work.id(), 1));
        attempt.succeed(cycle);
    }
    let _fourth = attempts.next("tick").await;
    assert_eq!(work.info().await.unwrap().output().unwrap(), Some(2));
}

pub(crate) async fn it_never_overlaps_itself_even_across_processes(store: &impl Fixture) {
    let (one, other, mut attempts) = (store.open().await, store.open().await, Attempts::new());
    for scheduler in [&one, &other] {
        attempts.register(scheduler);
        scheduler.start().await.unwrap();
    }
    one.schedule(every("tick", MILLISECOND)).await.unwrap();
    for _ in 0..3 {
        let attempt = attempts.next("tick").await;
        round_trip(&one).await;
        round_trip(&other).await;
        attempts.assert_empty();
        attempt.succeed(());
    }
}

pub(crate) async fn the_next_run_is_on_the_grid_however_long_this_one_took(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(every("tick", HOUR)).await.unwrap();
    attempts.next("tick").await.succeed(());
    let info = between_runs(&work).await;
    assert_eq!(info.next_run(), Some(info.scheduled_at() + HOUR));
    assert!(info.is_periodic());
}

pub(crate) async fn flex_puts_the_run_at_the_end_of_its_interval(store: &impl Fixture) {
    let request = WorkRequest::every_with_flex(Task("tick".into()), 24 * HOUR, HOUR);
    let info = store.open().await.schedule(request).await.unwrap().info().await.unwrap();
    assert_eq!(info.next_run(), Some(info.scheduled_at() + 23 * HOUR));
}

pub(crate) async fn a_week_of_missed_runs_merges_into_one(store: &impl Fixture) {
    let scheduler = store.open().await;
    let work = scheduler.schedule(every("tick", HOUR)).await.unwrap();
    age_by_a_week(store).await;

    let mut attempts = Attempts::start(&scheduler).await;
    attempts.next("tick").await.succeed(());
    let info = between_runs(&work).await;
    assert_eq!(info.next_run(), Some(info.scheduled_at() + HOUR));
    round_trip(&scheduler).await;
    attempts.assert_empty();
}

pub(crate) async fn a_failed_cycle_keeps_the_schedule(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(every("tick", HOUR).backoff(eagerly(2))).await.unwrap();
    attempts.next("tick").await.retry("once");
    let second = attempts.next("tick").await;
    second.set_checkpoint(&"halfway").await.unwrap();
    second.retry("twice");

    let info = between_runs(&work).await;
    assert_eq!((info.attempt(), info.failure().unwrap().message()), (0, "twice"));
    assert_eq!(info.next_run(), Some(info.scheduled_at() + HOUR));

    age_by_a_week(store).await;
    let next = attempts.next("tick").await;
    assert_eq!((next.attempt(), next.checkpoint::<String>().unwrap()), (1, None));
    next.fail("for good");
    assert_eq!(between_runs(&work).await.failure().unwrap().message(), "for good");
}

pub(crate) async fn cancelling_a_run_ends_the_schedule(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(every("tick", MILLISECOND)).await.unwrap();
    let attempt = attempts.next("tick").await;
    assert!(work.cancel().await.unwrap());
    attempt.succeed(());
    round_trip(&scheduler).await;
    assert_eq!(state(&work).await, Cancelled);
    attempts.assert_empty();
}

/// A store's clock cannot be set, but the first run is counted from `not_before`.
pub(crate) async fn half_past_two_in_berlin_comes_once_on_both_clock_changes(store: &impl Fixture) {
    let scheduler = store.open().await;
    for (from, due) in [
        ("2127-03-29T02:30+01", "2127-03-30T03:00+02"),
        ("2127-03-30T03:00+02", "2127-03-31T02:30+02"),
        ("2127-10-25T02:30+02", "2127-10-26T02:30+02"),
        ("2127-10-26T02:30+02", "2127-10-27T02:30+01"),
        ("2127-10-26T02:10+01", "2127-10-27T02:30+01"),
    ] {
        let nightly = WorkRequest::cron(Task("nightly".into()), "30 2 * * *", "Europe/Berlin");
        let work = scheduler.schedule(nightly.not_before(time(from))).await.unwrap();
        assert_eq!(work.info().await.unwrap().next_run(), Some(time(due)), "from {from}");
    }
}

pub(crate) async fn keep_leaves_the_schedule_and_replace_begins_anew(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let named = |name, existing| scheduler.schedule(every(name, HOUR).unique("tick", existing));
    let first = named("first", ExistingPeriodic::Keep).await.unwrap();
    attempts.next("first").await.succeed(());
    between_runs(&first).await;

    let kept = named("second", ExistingPeriodic::Keep).await.unwrap();
    assert_eq!((kept.id(), kept.placement()), (first.id(), Some(Placement::Kept)));
    let third = named("third", ExistingPeriodic::Replace).await.unwrap();
    assert_eq!((third.placement(), state(&first).await), (Some(Placement::Replaced), Cancelled));
    assert_eq!(attempts.next("third").await.id(), third.id());
}

pub(crate) async fn update_changes_the_work_and_keeps_its_timing(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let update = |request: WorkRequest<Task, Periodic>| {
        scheduler.schedule(request.unique("tick", ExistingPeriodic::Update))
    };
    let old = update(every("old", HOUR).tag("old")).await.unwrap();
    let running = attempts.next("old").await;

    let new = update(every("new", HOUR).tag("new").priority(3)).await.unwrap();
    assert_eq!((new.id(), new.placement()), (old.id(), Some(Placement::Updated)));
    running.succeed("undisturbed");
    let info = between_runs(&new).await;
    assert_eq!(info.output().unwrap(), Some(json!("undisturbed")));
    assert_eq!((info.next_run(), info.priority()), (Some(info.scheduled_at() + HOUR), 3));
    for (tag, found) in [("old", 0), ("new", 1)] {
        assert_eq!(scheduler.query(Query::all().tag(tag)).await.unwrap().items().len(), found);
    }

    // The shorter interval is counted from the last run, so the work is due at once.
    update(every("newer", MILLISECOND)).await.unwrap();
    assert_eq!(attempts.next("newer").await.id(), old.id());
}

pub(crate) async fn periodic_and_one_time_work_do_not_mix_under_a_name(store: &impl Fixture) {
    let scheduler = store.open().await;
    scheduler.schedule(task("a").unique("once", Existing::Keep)).await.unwrap();
    let update = every("b", HOUR).unique("once", ExistingPeriodic::Update);
    assert_fails(scheduler.schedule(update).await, Kind::Conflict, "not periodic");

    scheduler.schedule(every("c", HOUR).unique("often", ExistingPeriodic::Keep)).await.unwrap();
    let append = task("d").unique("often", Existing::Append);
    assert_fails(scheduler.schedule(append).await, Kind::Conflict, "never ends");
    assert_eq!(states(&scheduler).await, [Pending; 2]);
}

pub(crate) async fn an_updated_cron_expression_still_waits_for_its_start(store: &impl Fixture) {
    let scheduler = store.open().await;
    for (expression, due) in
        [("0 2 * * *", "2200-01-01T02:00Z"), ("0 3 * * *", "2200-01-01T03:00Z")]
    {
        let nightly = WorkRequest::cron(Task("nightly".into()), expression, "UTC")
            .not_before(time("2200-01-01T00:00Z"))
            .unique("nightly", ExistingPeriodic::Update);
        let work = scheduler.schedule(nightly).await.unwrap();
        assert_eq!(work.info().await.unwrap().next_run(), Some(time(due)));
    }
}

pub(crate) async fn an_update_before_the_first_run_corrects_its_time(store: &impl Fixture) {
    let scheduler = store.open().await;
    let flexible = |interval| WorkRequest::every_with_flex(Task("tick".into()), interval, DAY);
    for (request, first_run) in [
        (flexible(30 * DAY), 29 * DAY),
        (every("tick", 5 * MINUTE), Duration::ZERO),
        (flexible(7 * DAY), 6 * DAY),
        (flexible(7 * DAY).delay(HOUR), 6 * DAY + HOUR),
        (flexible(7 * DAY).delay(HOUR).not_before(time("2200-01-01T00:00Z")), 6 * DAY + HOUR),
        (flexible(7 * DAY), 6 * DAY),
    ] {
        let work = scheduler.schedule(request.unique("tick", ExistingPeriodic::Update)).await;
        let info = work.unwrap().info().await.unwrap();
        assert_eq!(info.next_run(), Some(info.scheduled_at() + first_run));
    }
}

pub(crate) async fn an_update_does_not_put_off_an_interrupted_cycle(store: &impl Fixture) {
    let update = |interval| every("tick", interval).unique("tick", ExistingPeriodic::Update);
    let (scheduler, mut attempts) = store.started().await;
    scheduler.schedule(update(HOUR)).await.unwrap();
    drop(attempts.next("tick").await);
    scheduler.shutdown(HOUR).await.unwrap();

    let info = scheduler.schedule(update(2 * HOUR)).await.unwrap().info().await.unwrap();
    assert_eq!(info.next_run(), Some(info.scheduled_at()));
}

pub(crate) async fn a_schedule_that_a_process_cannot_read_is_left_to_others(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    for (known, unknown) in [("Europe/Berlin", "Mars/Olympus"), ("cron", "lunar")] {
        let yearly = WorkRequest::cron(Task("yearly".into()), "@yearly", "Europe/Berlin");
        let work = scheduler.schedule(yearly).await.unwrap();
        let respell = |from, to| {
            let spec = format!("replace(spec, '{from}', '{to}')");
            format!("UPDATE workhive_work SET run_at = 0, spec = {spec} WHERE id = {}", work.id())
        };
        store.sql(&respell(known, unknown)).await;
        let info = tokio::select! {
            info = until_state(&work, BackingOff) => info,
            attempt = attempts.any() => panic!("{attempt:?} has begun"),
        };
        assert_says(info.failure().unwrap(), unknown);

        store.sql(&respell(unknown, known)).await;
        let attempt = attempts.next("yearly").await;
        assert_eq!(attempt.attempt(), 1);
        attempt.succeed(());
        between_runs(&work).await;
    }
}

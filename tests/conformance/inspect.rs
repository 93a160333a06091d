//! Reading, observing, cancelling, retrying and pruning stored work.

use super::support::*;

async fn found(scheduler: &Scheduler, query: Query) -> Vec<WorkId> {
    scheduler.query(query).await.unwrap().items().iter().map(WorkInfo::id).collect()
}

pub(crate) async fn the_snapshot_lists_all_unfinished_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    round_trip(&scheduler).await;
    let running = scheduler.schedule(task("a").ephemeral()).await.unwrap();
    let delayed = scheduler.schedule(echo(1).delay(HOUR)).await.unwrap();
    let _attempt = attempts.next("a").await;

    let snapshot = scheduler.scheduled().await.unwrap();
    let row = |info: &WorkInfo| {
        (info.id(), info.state(), info.next_run(), info.attempt(), info.is_ephemeral())
    };
    let due = Some(snapshot[1].scheduled_at() + HOUR);
    let expected = [(running.id(), Running, None, 1, true), (delayed.id(), Pending, due, 0, false)];
    assert_eq!(Vec::from_iter(snapshot.iter().map(row)), expected);
    assert_eq!([snapshot[0].kind(), snapshot[1].kind()], ["task", "echo"]);
}

pub(crate) async fn queries_choose_by_id_kind_tag_name_and_state(store: &impl Fixture) {
    let scheduler = store.open().await;
    let a = scheduler.schedule(task("a").tag("red").tag("big").tag("red")).await.unwrap().id();
    let b =
        scheduler.schedule(echo("b").tag("red").unique("b", Existing::Keep)).await.unwrap().id();
    let c = scheduler.schedule(task("c")).await.unwrap().id();
    scheduler.cancel(a).await.unwrap();

    let all = Query::all;
    assert_eq!(found(&scheduler, all().id(c).id(a)).await, [a, c]);
    assert_eq!(found(&scheduler, all().kind("task")).await, [a, c]);
    assert_eq!(found(&scheduler, all().tag("red")).await, [a, b]);
    assert_eq!(found(&scheduler, all().name("b")).await, [b]);
    assert_eq!(found(&scheduler, all().state(Cancelled).state(Failed)).await, [a]);
    assert_eq!(found(&scheduler, all().tag("red").state(Pending)).await, [b]);
    assert_eq!(found(&scheduler, all().tag("big").name("b")).await, []);
    assert_eq!(scheduler.info(a).await.unwrap().tags(), ["big", "red"]);
}

pub(crate) async fn pages_cover_everything_once(store: &impl Fixture) {
    let scheduler = store.open().await;
    let all = scheduler.schedule_all((0..12).map(|n| echo(n).tag("t"))).await.unwrap();
    let (mut pages, mut next) = (Vec::new(), Some(Query::all().tag("t").limit(4)));
    while let Some(query) = next {
        let page = scheduler.query(query).await.unwrap();
        next = page.next_page();
        pages.push(Vec::from_iter(page.into_iter().map(|info| info.id())));
    }
    let ids: Vec<_> = all.iter().map(Scheduled::id).collect();
    assert_eq!(pages, Vec::from_iter(ids.chunks(4)));
}

pub(crate) async fn another_process_observes_each_change_until_the_end(store: &impl Fixture) {
    let work = store.open().await.schedule(task("a")).await.unwrap();
    let mut changes = work.observe();
    let mut next = async || changes.recv().await.map(|it| (it.state(), it.progress().unwrap()));
    assert_eq!(next().await, Some((Pending, None)));

    let (_runner, mut attempts) = store.started().await;
    let attempt = attempts.next("a").await;
    assert_eq!(next().await, Some((Running, None)));
    attempt.set_progress(&50).await.unwrap();
    assert_eq!(next().await, Some((Running, Some(50))));
    attempt.succeed(());
    assert_eq!(next().await, Some((Succeeded, Some(50))));
    assert_eq!(next().await, None);
}

pub(crate) async fn an_observed_query_follows_work_that_comes_and_goes(store: &impl Fixture) {
    let scheduler = store.open().await;
    let mut changes = scheduler.observe(Query::all().tag("t").state(Pending)).unwrap();
    assert_eq!(changes.recv().await.unwrap(), []);
    scheduler.schedule(task("untagged")).await.unwrap();
    let work = scheduler.schedule(task("a").tag("t")).await.unwrap();
    assert_eq!(changes.recv().await.unwrap(), [work.info().await.unwrap()]);
    work.cancel().await.unwrap();
    assert_eq!(changes.recv().await.unwrap(), []);
}

pub(crate) async fn cancel_chooses_by_id_tag_or_name(store: &impl Fixture) {
    let scheduler = store.open().await;
    let requests =
        [task("a"), task("b").tag("t"), task("c").unique("n", Existing::Keep), task("d")];
    let all = scheduler.schedule_all(requests).await.unwrap();
    assert_eq!([all[0].cancel().await.unwrap(), all[0].cancel().await.unwrap()], [true, false]);
    assert_eq!(scheduler.cancel(Query::all().tag("t")).await.unwrap(), 1);
    assert_eq!(scheduler.cancel(Query::all().name("n")).await.unwrap(), 1);
    assert_eq!(states(&scheduler).await, [Cancelled, Cancelled, Cancelled, Pending]);
}

pub(crate) async fn cancel_and_prune_are_not_limited_to_a_page(store: &impl Fixture) {
    let scheduler = store.open().await;
    scheduler.schedule_all((0..2_100).map(|n| echo(n).tag("t"))).await.unwrap();
    assert_eq!(scheduler.cancel(Query::all().tag("t").limit(1)).await.unwrap(), 2_100);
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 2_100);
}

pub(crate) async fn cancel_stops_work_that_another_process_runs(store: &impl Fixture) {
    let (runner, mut attempts) = store.started().await;
    let work = store.open().await.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    work.cancel().await.unwrap();
    assert_eq!(attempt.stopped().await, StopReason::Cancelled);
    attempt.succeed("too late");
    runner.shutdown(HOUR).await.unwrap();
    assert_fails(work.output().await, Kind::Cancelled, "it was cancelled");
}

pub(crate) async fn retry_ends_a_backoff_or_gives_failed_work_new_attempts(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(Backoff::linear(HOUR))).await.unwrap();
    attempts.next("a").await.retry("later");
    until_state(&work, BackingOff).await;
    scheduler.retry(work.id()).await.unwrap();
    let second = attempts.next("a").await;
    assert_eq!(second.attempt(), 2);
    assert_fails(scheduler.retry(work.id()).await, Kind::Conflict, "is Running");

    second.fail("broken");
    until_state(&work, Failed).await;
    scheduler.retry(work.id()).await.unwrap();
    let anew = attempts.next("a").await;
    assert_eq!(anew.attempt(), 1);
    anew.succeed("mended");
    assert_eq!(work.output().await.unwrap(), "mended");
    assert_fails(scheduler.retry(work.id()).await, Kind::Conflict, "is Succeeded");
}

pub(crate) async fn retry_does_not_give_a_unique_name_to_two(store: &impl Fixture) {
    let scheduler = store.open().await;
    let twice = ["old", "new"].map(|name| task(name).unique("name", Existing::Replace));
    let old = scheduler.schedule_all(twice).await.unwrap()[0].id();
    assert_fails(scheduler.retry(old).await, Kind::Conflict, "has its unique name");
}

pub(crate) async fn prune_deletes_old_finished_work_and_never_reuses_its_id(store: &impl Fixture) {
    let scheduler = store.open().await;
    let all = scheduler.schedule_all([task("waiting"), task("done").tag("t")]).await.unwrap();
    all[1].cancel().await.unwrap();
    assert_eq!(scheduler.prune(HOUR).await.unwrap(), 0);
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 1);

    assert_eq!(states(&scheduler).await, [Pending]);
    assert_fails(all[1].info().await, Kind::NotFound, "pruned");
    assert_fails(all[1].output().await, Kind::NotFound, "pruned");
    assert_fails(scheduler.retry(all[1].id()).await, Kind::NotFound, "pruned");
    assert_eq!(all[1].observe().recv().await, None);
    assert!(scheduler.schedule(task("later")).await.unwrap().id() > all[1].id());
}

pub(crate) async fn prune_keeps_a_parent_whose_child_needs_its_output(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = Chain::begin_with(echo("output")).then(task("child").backoff(eagerly(2)));
    let chain = scheduler.schedule(chain).await.unwrap();
    let first = attempts.next("child").await;
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 0);
    first.retry("again");

    let second = attempts.next("child").await;
    assert_eq!(second.input::<String>().unwrap(), "output");
    second.succeed(());
    chain.finished().await.unwrap();
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 2);
}

pub(crate) async fn a_started_scheduler_prunes_what_finished_a_day_ago(store: &impl Fixture) {
    let scheduler = store.open().await;
    let all = scheduler.schedule_all(["old", "recent"].map(task)).await.unwrap();
    scheduler.cancel(Query::all()).await.unwrap();
    for (work, hours) in all.iter().zip([25, 23]) {
        let (age, id) = ((hours * HOUR).as_micros(), work.id());
        let sql = format!("UPDATE workhive_work SET finished_at = finished_at - {age}");
        store.sql(&format!("{sql} WHERE id = {id}")).await;
    }
    scheduler.start().await.unwrap();
    let mut stored = scheduler.observe(Query::all()).unwrap();
    while stored.recv().await.unwrap().len() == 2 {}
    assert_eq!(found(&scheduler, Query::all()).await, [all[1].id()]);
}

pub(crate) async fn prune_keeps_the_input_of_work_that_can_be_retried(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let append = |request: WorkRequest<Task>| request.unique("queue", Existing::Append);
    let chain = scheduler.schedule_all(["a", "b"].map(task).map(append)).await.unwrap();
    attempts.next("a").await.succeed("input");
    attempts.next("b").await.fail("broken");
    until_state(&chain[1], Failed).await;
    store.sql("UPDATE workhive_work SET finished_at = 0").await;
    let last = scheduler.schedule(append(task("c"))).await.unwrap();
    assert_eq!(scheduler.prune(HOUR).await.unwrap(), 0);

    scheduler.retry(chain[1].id()).await.unwrap();
    let again = attempts.next("b").await;
    assert_eq!(again.input::<String>().unwrap(), "input");
    again.fail("still broken");
    until_state(&last, Failed).await;
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 3);
}

pub(crate) async fn several_kinds_names_or_tags_are_alternatives(store: &impl Fixture) {
    let scheduler = store.open().await;
    let named = |name| task(name).unique(name, Existing::Keep);
    let requests = [named("a").tag("red").tag("big"), named("b").tag("big"), named("c").tag("odd")];
    let all = scheduler.schedule_all(requests).await.unwrap();
    let [a, b, c] = [0, 1, 2].map(|index| all[index].id());
    let d = scheduler.schedule(echo("d").tag("red")).await.unwrap().id();

    let all = Query::all;
    assert_eq!(found(&scheduler, all().tag("red").tag("big")).await, [a, b, d]);
    assert_eq!(found(&scheduler, all().name("c").name("a")).await, [a, c]);
    assert_eq!(found(&scheduler, all().kind("echo").kind("task")).await, [a, b, c, d]);
    assert_eq!(found(&scheduler, all().tag("red").tag("odd").name("b").name("c")).await, [c]);
    assert_eq!(found(&scheduler, all().ids([d, b]).id(a)).await, [a, b, d]);
    assert_eq!(scheduler.cancel(all().ids([])).await.unwrap(), 0);
    assert_fails(scheduler.query(all().tag("red").tag("")).await, Kind::Invalid, "is empty");
}

pub(crate) async fn counts_are_by_state_and_cover_more_than_a_page(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    assert_eq!(scheduler.counts(Query::all()).await.unwrap().total(), 0);
    round_trip(&scheduler).await;
    let waiting = scheduler.schedule_all((0..150).map(|n| echo(n).delay(HOUR).tag("t"))).await;
    waiting.unwrap()[0].cancel().await.unwrap();
    let chain = Chain::begin_with(task("a").tag("t")).then(task("b")).unique("n", Existing::Keep);
    scheduler.schedule(chain).await.unwrap();
    let _running = attempts.next("a").await;

    let counts = scheduler.counts(Query::all().limit(1)).await.unwrap();
    let expected = json!({
        "pending": 149, "backoff": 0, "blocked": 1, "running": 1,
        "succeeded": 1, "failed": 0, "cancelled": 1,
    });
    assert_eq!((json!(counts), counts.get(Pending), counts.total()), (expected, 149, 153));
    let all = Query::all;
    for (query, total) in [
        (all().tag("t"), 151),
        (all().name("n"), 2),
        (all().kind("echo").state(Succeeded).state(Cancelled), 2),
        (all().ids([]), 0),
    ] {
        assert_eq!(scheduler.counts(query).await.unwrap().total(), total);
    }
}

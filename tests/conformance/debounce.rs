//! Bursts of requests under one name, which run once with the newest payload.

use futures::future::join_all;

use super::support::*;

fn at_once(name: &str) -> WorkRequest<Task> {
    task(name).debounce("name", Duration::ZERO, HOUR)
}

fn in_an_hour(name: &str) -> WorkRequest<Task> {
    task(name).debounce("name", HOUR, DAY)
}

pub(crate) async fn waiting_work_takes_the_newest_payload_and_settings(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let first = scheduler.schedule(in_an_hour("first").tag("old")).await.unwrap();
    let info = first.info().await.unwrap();
    assert_eq!(first.placement(), Some(Placement::Added));
    assert_eq!(info.next_run(), Some(info.scheduled_at() + HOUR));

    let capped = task("second").debounce("name", DAY, DAY).tag("new").priority(3);
    let second = store.open().await.schedule(capped).await.unwrap();
    assert_eq!((second.id(), second.placement()), (first.id(), Some(Placement::Debounced)));
    let info = first.info().await.unwrap();
    assert_eq!((info.next_run(), info.priority()), (Some(info.scheduled_at() + DAY), 3));
    for (tag, found) in [("old", 0), ("new", 1)] {
        assert_eq!(scheduler.query(Query::all().tag(tag)).await.unwrap().items().len(), found);
    }

    scheduler.schedule(at_once("third")).await.unwrap();
    attempts.next("third").await.succeed(3);
    assert_eq!(first.output().await.unwrap(), 3);

    let afresh = scheduler.schedule(at_once("fourth")).await.unwrap();
    assert_eq!(afresh.placement(), Some(Placement::Added));
    assert_ne!(attempts.next("fourth").await.id(), first.id());
}

pub(crate) async fn it_follows_a_running_attempt_however_that_ends(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    for (result, end) in [
        (Ok(json!("old output")), Succeeded),
        (Err(WorkError::fail("rejected")), Failed),
        (Err(WorkError::retry("the server is down")), Cancelled),
        (Err(WorkError::snooze(HOUR)), Cancelled),
    ] {
        let old = scheduler.schedule(at_once("old")).await.unwrap();
        let running = attempts.next("old").await;
        let newer = scheduler.schedule(at_once("newer")).await.unwrap();
        let newest = scheduler.schedule(at_once("newest")).await.unwrap();
        assert_eq!(newer.placement(), Some(Placement::Appended));
        assert_eq!((newest.id(), newest.placement()), (newer.id(), Some(Placement::Debounced)));
        round_trip(&scheduler).await;
        attempts.assert_empty();
        assert_eq!((waits(&newest).await, running.check()), (vec![Why::Parent(old.id())], Ok(())));

        running.end(result);
        let attempt = attempts.next("newest").await;
        assert_eq!((attempt.input::<Value>().unwrap(), state(&old).await), (Value::Null, end));
        attempt.succeed(1);
        assert_eq!(newer.output().await.unwrap(), 1);
    }
}

pub(crate) async fn it_outlives_running_work_that_is_cancelled(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let old = scheduler.schedule(at_once("old")).await.unwrap();
    drop(attempts.next("old").await);
    let new = scheduler.schedule(at_once("new")).await.unwrap();
    old.cancel().await.unwrap();
    let attempt = attempts.next("new").await;
    assert_fails(scheduler.retry(old.id()).await, Kind::Conflict, "unique name");

    // Once both have ended, each can be retried.
    attempt.fail("rejected");
    until_state(&new, Failed).await;
    for (work, name) in [(old, "old"), (new, "new")] {
        scheduler.retry(work.id()).await.unwrap();
        attempts.next(name).await.succeed(());
        work.output().await.unwrap();
    }
}

pub(crate) async fn work_that_waits_for_another_attempt_is_replaced(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    for error in [WorkError::retry("the server is down"), WorkError::snooze(HOUR)] {
        let old = scheduler.schedule(at_once("old")).await.unwrap();
        let attempt = attempts.next("old").await;
        attempt.set_checkpoint(&"of the old payload").await.unwrap();
        attempt.end(Err(error));
        until(&old, |info| info.next_run().is_some()).await;

        let new = scheduler.schedule(at_once("new")).await.unwrap();
        assert_eq!(new.placement(), Some(Placement::Replaced));
        assert_fails(old.output().await, Kind::Cancelled, "replaced");
        let attempt = attempts.next("new").await;
        assert_eq!((attempt.attempt(), attempt.checkpoint::<String>().unwrap()), (1, None));
        attempt.succeed(());
        new.output().await.unwrap();
    }
}

pub(crate) async fn other_work_of_the_name_is_a_conflict_and_stays(store: &impl Fixture) {
    let scheduler = store.open().await;
    let assert_refused = async |why, unfinished| {
        assert_fails(scheduler.schedule(at_once("new")).await, Kind::Conflict, why);
        assert_eq!(scheduler.cancel(Query::all().name("name")).await.unwrap(), unfinished);
    };
    let hourly = WorkRequest::every(Task("hourly".into()), HOUR);
    scheduler.schedule(hourly.unique("name", ExistingPeriodic::Keep)).await.unwrap();
    assert_refused("is periodic", 1).await;
    scheduler.schedule(echo(1).unique("name", Existing::Keep)).await.unwrap();
    assert_refused("is of kind \"echo\"", 1).await;
    let (a, b) = (task("a"), task("b"));
    for chain in [Chain::begin_with(a.clone()).then(b.clone()), Chain::combine([a, b])] {
        scheduler.schedule(chain.unique("name", Existing::Keep)).await.unwrap();
        assert_refused("is a chain", 2).await;
    }

    let swapped = task("a").debounce("name", HOUR, SECOND);
    assert_fails(scheduler.schedule(swapped).await, Kind::Invalid, "longest wait");
    let step = Chain::begin_with(at_once("a")).then(task("b"));
    assert_fails(scheduler.schedule(step).await, Kind::Invalid, "a part of the chain");
}

pub(crate) async fn a_batch_debounces_itself_and_spends_the_quota_once(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().expedited_quota(1, HOUR)).await;
    let expedited = |name| at_once(name).expedited(OutOfQuota::Refuse);
    let all = scheduler.schedule_all([at_once("a"), expedited("b"), expedited("c")]).await.unwrap();
    let attempt = attempts.next("c").await;
    assert!(all.iter().all(|work| work.id() == attempt.id()));
    assert!(all[0].info().await.unwrap().is_expedited());
}

pub(crate) async fn it_is_atomic_across_processes(store: &impl Fixture) {
    let schedulers = join_all((0..4).map(|_| store.open())).await;
    let racers = schedulers.iter().cycle().take(24);
    let all = join_all(racers.map(|scheduler| scheduler.schedule(in_an_hour("a")))).await;
    let added = |work: &&Result<Scheduled<Task>, _>| {
        work.as_ref().unwrap().placement() == Some(Placement::Added)
    };
    assert_eq!(all.iter().filter(added).count(), 1);
    assert_eq!(states(&schedulers[0]).await, [Pending]);
}

pub(crate) async fn no_request_is_lost_to_a_race_with_a_claim_or_an_outcome(store: &impl Fixture) {
    let schedulers = [store.open().await, store.open().await];
    for scheduler in &schedulers {
        scheduler.register_fn(echoes).unwrap();
        scheduler.start().await.unwrap();
    }
    let mut requests = Vec::new();
    for (version, scheduler) in (0..100).zip(schedulers.iter().cycle()) {
        let request = echo(version).debounce("name", Duration::ZERO, Duration::ZERO);
        requests.push((version, scheduler.schedule(request).await.unwrap()));
    }
    for same in requests.chunk_by(|one, next| one.1.id() == next.1.id()) {
        let (newest, work) = same.last().unwrap();
        match work.output().await {
            Ok(output) => assert_eq!(output, *newest),
            // A process may hand back a claim, and a later request then replaces the work.
            Err(error) => assert!(*newest < 99 && error.kind() == Kind::Cancelled, "{error}"),
        }
    }
}

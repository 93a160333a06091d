//! Work under a name that only one piece of work, or one chain, has at a time.

use futures::future::join_all;

use super::support::*;

async fn named(scheduler: &Scheduler, name: &str, existing: Existing) -> Scheduled<Task> {
    scheduler.schedule(task(name).unique("name", existing)).await.unwrap()
}

/// Schedules 24 pieces of work under one name, from four processes at once.
async fn race(store: &impl Fixture, existing: Existing) -> Vec<Scheduled<Task>> {
    let schedulers = join_all((0..4).map(|_| store.open())).await;
    let racers = schedulers.iter().cycle().take(24);
    join_all(racers.map(|scheduler| named(scheduler, "racer", existing))).await
}

pub(crate) async fn keep_holds_only_while_the_work_is_unfinished(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let first = named(&scheduler, "first", Existing::Keep).await;
    let attempt = attempts.next("first").await;
    let kept = named(&scheduler, "second", Existing::Keep).await;
    assert_eq!((kept.id(), kept.placement()), (first.id(), Some(Placement::Kept)));
    attempt.succeed(1);
    assert_eq!(kept.output().await.unwrap(), 1);

    let third = named(&scheduler, "third", Existing::Keep).await;
    assert_eq!(
        (third.placement(), attempts.next("third").await.id()),
        (Some(Placement::Added), third.id())
    );
}

pub(crate) async fn replace_stops_the_old_work_and_runs_the_new(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let old = named(&scheduler, "old", Existing::Replace).await;
    let attempt = attempts.next("old").await;
    let new = named(&scheduler, "new", Existing::Replace).await;
    assert_eq!(
        (old.placement(), new.placement()),
        (Some(Placement::Added), Some(Placement::Replaced))
    );

    assert_eq!(attempt.stopped().await, StopReason::Cancelled);
    attempt.succeed("too late");
    attempts.next("new").await.succeed("new");
    assert_eq!(new.output().await.unwrap(), "new");
    assert_fails(old.output().await, Kind::Cancelled, "replaced");
}

/// With one slot, the replacement runs only if old work that was claimed is told to stop.
pub(crate) async fn a_replacement_that_races_the_claim_runs(store: &impl Fixture) {
    let never_polls = settings().poll_interval(HOUR).lease(HOUR);
    let scheduler = store.open_with(never_polls.concurrency(1)).await;
    let _ = Attempts::start(&scheduler).await;
    for round in 0..100 {
        named(&scheduler, "old", Existing::Replace).await;
        let new = scheduler.schedule(echo(round).unique("name", Existing::Replace)).await.unwrap();
        assert_eq!(new.output().await.unwrap(), round);
    }
}

pub(crate) async fn append_runs_after_the_existing_work_with_its_output(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let first = named(&scheduler, "first", Existing::Append).await;
    let second = named(&scheduler, "second", Existing::Append).await;
    assert_eq!(
        (first.placement(), second.placement()),
        (Some(Placement::Added), Some(Placement::Appended))
    );
    assert_eq!(waits(&second).await, [Why::Parent(first.id())]);

    attempts.next("first").await.succeed(1);
    let attempt = attempts.next("second").await;
    assert_eq!(attempt.input::<u32>().unwrap(), 1);
    attempt.succeed(2);
    second.output().await.unwrap();

    named(&scheduler, "third", Existing::Append).await;
    assert_eq!(attempts.next("third").await.input::<u32>().unwrap(), 2);
}

pub(crate) async fn append_inherits_a_failure_and_says_so(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let first = named(&scheduler, "first", Existing::Append).await;
    attempts.next("first").await.fail("broken");
    until_state(&first, Failed).await;

    let chain = Chain::begin_with(task("a")).then(task("b")).unique("name", Existing::Append);
    let chain = scheduler.schedule(chain).await.unwrap();
    assert_eq!(chain.placement(), Placement::InheritedFailure);
    let error = assert_fails(chain.finished().await, Kind::Failed, "comes before it");
    assert_eq!(error.failure().unwrap().inherited_from(), Some(first.id()));
    assert_eq!(states(&scheduler).await, [Failed; 3]);
}

pub(crate) async fn append_or_replace_starts_afresh_after_a_failure(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    named(&scheduler, "first", Existing::AppendOrReplace).await;
    let second = named(&scheduler, "second", Existing::AppendOrReplace).await;
    assert_eq!(second.placement(), Some(Placement::Appended));
    attempts.next("first").await.fail("broken");
    until_state(&second, Failed).await;

    let third = named(&scheduler, "third", Existing::AppendOrReplace).await;
    let fourth = named(&scheduler, "fourth", Existing::Append).await;
    assert_eq!(
        (third.placement(), fourth.placement()),
        (Some(Placement::Replaced), Some(Placement::Appended))
    );
    attempts.next("third").await.succeed(3);
    assert_eq!(attempts.next("fourth").await.parent_outputs::<u32>().unwrap(), [3]);
}

pub(crate) async fn a_name_covers_a_whole_chain(store: &impl Fixture) {
    let scheduler = store.open().await;
    let fork = |existing| {
        let ends = Chain::combine([task("b"), task("c")]);
        scheduler.schedule(Chain::begin_with(task("a")).then(ends).unique("name", existing))
    };
    let first = fork(Existing::Keep).await.unwrap();
    assert_eq!(fork(Existing::Keep).await.unwrap().ids(), first.ids());

    let appended = named(&scheduler, "d", Existing::Append).await;
    let parents = [Why::Parent(first.ids()[1]), Why::Parent(first.ids()[2])];
    assert_eq!(waits(&appended).await[..2], parents);

    fork(Existing::Replace).await.unwrap();
    let expected = [Cancelled, Cancelled, Cancelled, Cancelled, Pending, Blocked, Blocked];
    assert_eq!(states(&scheduler).await, expected);
}

pub(crate) async fn a_batch_sees_its_own_names(store: &impl Fixture) {
    let scheduler = store.open().await;
    let batch = ["a", "a", "A"].map(|name| task("t").unique(name, Existing::Keep));
    let all = scheduler.schedule_all(batch).await.unwrap();
    let placements: Vec<_> = all.iter().map(Scheduled::placement).collect();
    assert_eq!(placements, [Placement::Added, Placement::Kept, Placement::Added].map(Some));
}

pub(crate) async fn keep_is_atomic_across_processes(store: &impl Fixture) {
    let all = race(store, Existing::Keep).await;
    assert!(all.iter().all(|work| work.id() == all[0].id()));
    assert_eq!(all.iter().filter(|work| work.placement() == Some(Placement::Added)).count(), 1);
    assert_eq!(states(&store.open().await).await, [Pending]);
}

pub(crate) async fn replace_is_atomic_across_processes(store: &impl Fixture) {
    race(store, Existing::Replace).await;
    let states = states(&store.open().await).await;
    assert_eq!(states.split_last(), Some((&Pending, &[Cancelled; 23][..])));
}

pub(crate) async fn append_is_atomic_across_processes(store: &impl Fixture) {
    race(store, Existing::Append).await;
    let all = everything(&store.open().await).await;
    assert_eq!(all.len(), 24);
    for pair in all.windows(2) {
        assert_eq!(why(&pair[1]), [Why::Parent(pair[0].id()), Why::NoWorker]);
    }
}

pub(crate) async fn work_appended_as_its_parent_ends_is_not_stranded(store: &impl Fixture) {
    let (_runner, _) = store.started().await;
    let (scheduler, _) = store.started().await;
    let append = |n| scheduler.schedule(echo(n).unique("name", Existing::Append));
    for n in 0..60 {
        append(n).await.unwrap();
    }
    append(60).await.unwrap().output().await.unwrap();
    assert_eq!(states(&scheduler).await, [Succeeded; 61]);
}

pub(crate) async fn ephemeral_work_holds_its_name_only_while_its_process_has_a_lease(
    store: &impl Fixture,
) {
    let (owner, next) = (Elsewhere::open(store).await, store.open().await);
    let policies = [Existing::Keep, Existing::AppendOrReplace, Existing::Append];
    let each = || policies.map(|it| task("a").ephemeral().unique(format!("{it:?}"), it));
    let old = owner.scheduler.schedule_all(each()).await.unwrap()[0].id();
    owner.kill().await;
    store.sql("UPDATE workhive_nodes SET lease_until = lease_until + 3600000000").await;
    let kept = next.schedule(task("a").unique("Keep", Existing::Keep)).await.unwrap();
    assert_eq!((kept.id(), kept.placement()), (old, Some(Placement::Kept)));

    store.sql("UPDATE workhive_nodes SET lease_until = 0").await;
    let new = next.schedule_all(each()).await.unwrap();
    let expected = [Placement::Added, Placement::Replaced, Placement::InheritedFailure];
    assert_eq!(Vec::from_iter(new.iter().map(Scheduled::placement)), expected.map(Some));
    assert_eq!(states(&next).await, [Cancelled, Cancelled, Cancelled, Pending, Pending, Cancelled]);
}

//! Work that runs after other work, with its outputs.

use super::support::*;

/// The input that `merger` makes of `outputs`.
async fn merged(store: &impl Fixture, merger: Merger, outputs: [Value; 3]) -> Value {
    let (scheduler, mut attempts) = (store.open().await, Attempts::new());
    attempts.register(&scheduler);
    scheduler.register_merger("sum", |all: Vec<u32>| Ok(all.iter().sum::<u32>())).unwrap();
    scheduler.start().await.unwrap();
    let chain = Chain::combine(outputs.map(echo)).then(task("child").merger(merger));
    scheduler.schedule(chain).await.unwrap();
    attempts.next("child").await.input().unwrap()
}

/// `a` comes before `b` and `c`, and both before `d`.
fn diamond() -> Chain {
    Chain::begin_with(task("a")).then(Chain::combine([task("b"), task("c")])).then(task("d"))
}

pub(crate) async fn a_child_waits_for_every_parent_and_says_which(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = scheduler.schedule(diamond()).await.unwrap();
    let (ids, last) = (chain.ids(), chain.last::<Task>());
    assert_eq!(waits(&last).await, [Why::Parent(ids[1]), Why::Parent(ids[2])]);
    attempts.next("a").await.succeed("a");

    let [b, c] = attempts.several().await;
    assert_eq!([b.input::<String>().unwrap(), c.input().unwrap()], ["a", "a"]);
    c.succeed("c");
    until_state(&scheduler.work::<Task>(ids[2]), Succeeded).await;
    assert_eq!((state(&last).await, waits(&last).await), (Blocked, vec![Why::Parent(ids[1])]));

    b.succeed("b");
    let d = attempts.next("d").await;
    assert_eq!(d.parent_outputs::<String>().unwrap(), ["b", "c"]);
    d.succeed("d");
    chain.finished().await.unwrap();
}

pub(crate) async fn any_acyclic_graph_runs_in_its_order(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let mut graph = Chain::new();
    let [d, c, b, a] = ["d", "c", "b", "a"].map(|name| graph.add(task(name)));
    graph.link(a, c).link(b, c).link(b, d).link(b, d);
    let chain = scheduler.schedule(graph).await.unwrap();

    let [a, b] = attempts.several().await;
    assert_eq!([b.id(), a.id()], chain.ids()[2..]);
    b.succeed(());
    attempts.next("d").await.succeed(());
    a.succeed(());
    attempts.next("c").await.succeed(());
    chain.finished().await.unwrap();
}

pub(crate) async fn a_cyclic_or_empty_chain_is_refused_whole(store: &impl Fixture) {
    let scheduler = store.open().await;
    let mut ring = Chain::new();
    let [_, b, c] = ["a", "b", "c"].map(|name| ring.add(task(name)));
    ring.link(b, c).link(c, b);
    let batch = [task("bystander").into(), ring];
    assert_fails(scheduler.schedule_all(batch).await, Kind::Invalid, "cycle");

    let mut own_parent = Chain::new();
    let a = own_parent.add(task("a"));
    own_parent.link(a, a);
    assert_fails(scheduler.schedule(own_parent).await, Kind::Invalid, "step 0 (\"task\")");

    let mut foreign = Chain::new();
    let own = foreign.add(task("a"));
    foreign.link(own, b);
    assert_fails(scheduler.schedule(foreign).await, Kind::Invalid, "not added to");
    assert_fails(scheduler.schedule(Chain::new()).await, Kind::Invalid, "empty");
    let named_part = Chain::begin_with(task("a").unique("name", Existing::Keep));
    assert_fails(scheduler.schedule(named_part).await, Kind::Invalid, "the whole chain");
    assert_eq!(states(&scheduler).await, []);
}

pub(crate) async fn a_chain_whose_edges_cannot_be_written_leaves_no_rows(store: &impl Fixture) {
    let scheduler = store.open().await;
    store.sql("ALTER TABLE workhive_edges RENAME TO away").await;
    assert_fails(scheduler.schedule(diamond()).await, Kind::Store, "workhive_edges");
    store.sql("ALTER TABLE away RENAME TO workhive_edges").await;
    assert_eq!(states(&scheduler).await, []);
}

pub(crate) async fn later_outputs_overwrite_earlier_ones_by_default(store: &impl Fixture) {
    let outputs = [json!({"a": 1, "b": 2}), json!({"a": 3}), Value::Null];
    assert_eq!(merged(store, Merger::default(), outputs).await, json!({"a": 3, "b": 2}));
}

pub(crate) async fn the_array_creating_merger_gathers_each_field(store: &impl Fixture) {
    let outputs = [json!({"a": [1, 2], "b": 2}), Value::Null, json!({"a": 3})];
    let input = merged(store, Merger::array_creating(), outputs).await;
    assert_eq!(input, json!({"a": [1, 2, 3], "b": [2]}));
}

pub(crate) async fn the_users_merger_makes_the_input(store: &impl Fixture) {
    assert_eq!(merged(store, Merger::named("sum"), [1, 2, 3].map(Value::from)).await, 6);
}

pub(crate) async fn a_merger_that_fails_or_is_missing_is_named(store: &impl Fixture) {
    let scheduler = store.open().await;
    scheduler.register_merger("sum", |all: Vec<u32>| Ok(all.iter().sum::<u32>())).unwrap();
    let _attempts = Attempts::start(&scheduler).await;
    for (merger, cause) in [("sum", "cannot be merged"), ("product", "the merger \"product\"")] {
        let child = task("child").merger(Merger::named(merger)).backoff(eagerly(2));
        let chain = scheduler.schedule(Chain::begin_with(echo("text")).then(child)).await.unwrap();
        assert_fails(chain.finished().await, Kind::Failed, cause);
    }
}

pub(crate) async fn a_merged_input_over_the_limit_fails_only_that_work(store: &impl Fixture) {
    let (scheduler, _) = store.started_with(settings().max_payload(100)).await;
    let parents = Chain::combine(["a", "b"].map(|letter| echo(letter.repeat(60))));
    let children = Chain::combine([echo(1).merger(Merger::array_creating()), echo(2)]);
    let chain = scheduler.schedule(parents.then(children)).await.unwrap();
    assert_fails(chain.finished().await, Kind::Failed, "merged input is 127 bytes");
    assert_eq!(states(&scheduler).await, [Succeeded, Succeeded, Failed, Succeeded]);
}

pub(crate) async fn a_failure_reaches_descendants_only(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = scheduler.schedule(diamond().then(task("e"))).await.unwrap();
    attempts.next("a").await.succeed(());
    let [b, c] = attempts.several().await;
    b.fail("broken");
    until_state(&chain.last::<Task>(), Failed).await;
    assert_eq!(c.check(), Ok(()));

    c.succeed(());
    assert_fails(chain.finished().await, Kind::Failed, "broken");
    assert_eq!(states(&scheduler).await, [Succeeded, Failed, Succeeded, Failed, Failed]);
}

pub(crate) async fn a_cancellation_reaches_descendants_only(store: &impl Fixture) {
    let scheduler = store.open().await;
    let chain = scheduler.schedule(diamond().then(task("e"))).await.unwrap();
    assert_eq!(scheduler.cancel(chain.ids()[1]).await.unwrap(), 1);
    assert_eq!(states(&scheduler).await, [Pending, Cancelled, Blocked, Cancelled, Cancelled]);

    let mut attempts = Attempts::start(&scheduler).await;
    attempts.next("a").await.succeed(());
    attempts.next("c").await.succeed(());
    assert_fails(chain.finished().await, Kind::Cancelled, "was cancelled");
    assert_eq!(states(&scheduler).await, [Succeeded, Cancelled, Succeeded, Cancelled, Cancelled]);
}

pub(crate) async fn a_childs_delay_counts_from_its_last_parent(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let chain = Chain::begin_with(echo(1)).then(task("child").delay(HOUR));
    let chain = scheduler.schedule(chain).await.unwrap();
    let child = until_state(&chain.last::<Task>(), Pending).await;
    let parent = scheduler.info(chain.ids()[0]).await.unwrap();
    assert_eq!(child.next_run(), Some(parent.finished_at().unwrap() + HOUR));
}

pub(crate) async fn retrying_a_parent_revives_what_it_took_with_it(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = scheduler.schedule(diamond()).await.unwrap();
    attempts.next("a").await.succeed(());
    attempts.several::<2>().await.into_iter().for_each(|attempt| attempt.fail("broken"));
    chain.finished().await.unwrap_err();
    let ids = chain.ids();
    assert_fails(scheduler.retry(ids[3]).await, Kind::Conflict, "retry that instead");

    scheduler.retry(ids[1]).await.unwrap();
    attempts.next("b").await.succeed("b");
    assert_eq!(state(&chain.last::<Task>()).await, Failed, "its other parent has still failed");
    scheduler.retry(ids[2]).await.unwrap();
    attempts.next("c").await.succeed("c");
    assert_eq!(attempts.next("d").await.parent_outputs::<String>().unwrap(), ["b", "c"]);
}

pub(crate) async fn a_revived_child_still_waits_for_its_time(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let time = time("2200-01-01T00:00Z");
    let chain = Chain::begin_with(task("parent")).then(task("child").not_before(time));
    let chain = scheduler.schedule(chain).await.unwrap();
    attempts.next("parent").await.fail("broken");
    chain.finished().await.unwrap_err();

    scheduler.retry(chain.ids()[0]).await.unwrap();
    attempts.next("parent").await.succeed(());
    let child = until(&chain.last::<Task>(), |info| info.state() != Blocked).await;
    assert_eq!(child.next_run(), Some(time));
}

pub(crate) async fn parents_that_end_together_in_two_processes_free_their_child(
    store: &impl Fixture,
) {
    let (scheduler, _) = store.started_with(settings().concurrency(3)).await;
    let (_other, _) = store.started_with(settings().concurrency(3)).await;
    let layer = || Chain::combine((0..30).map(echo));
    let chain = scheduler.schedule(layer().then(layer()).then(echo("end"))).await.unwrap();
    assert_eq!(chain.last::<Echo>().output().await.unwrap(), "end");
    assert_eq!(states(&scheduler).await, [Succeeded; 61]);
}

pub(crate) async fn parents_outputs_that_are_too_large_together_fail_only_that_work(
    store: &impl Fixture,
) {
    let (scheduler, _) = store.started_with(settings().max_payload(100)).await;
    for (parents, end) in [(64, Succeeded), (65, Failed)] {
        let parents = Chain::combine((0..parents).map(|_| echo("x".repeat(98))));
        let child = scheduler.schedule(parents.then(echo(1))).await.unwrap().last::<Echo>();
        if let Some(failure) = until_state(&child, end).await.failure() {
            assert_says(failure, "over 6400 bytes");
        }
    }
    round_trip(&scheduler).await;
}

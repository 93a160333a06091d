//! Reviving work that is part of a chain, or has a unique name.

use super::support::*;

pub(crate) async fn work_is_appended_behind_retried_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let old = Chain::begin_with(task("a")).then(task("b")).unique("name", Existing::Keep);
    let old = scheduler.schedule(old).await.unwrap();
    attempts.next("a").await.fail("broken");
    old.finished().await.unwrap_err();
    let between = scheduler.schedule(echo(1).unique("name", Existing::Keep)).await.unwrap();
    between.output().await.unwrap();

    scheduler.retry(old.ids()[0]).await.unwrap();
    let new = scheduler.schedule(task("c").unique("name", Existing::Append)).await.unwrap();
    assert_eq!(waits(&new).await, [Why::Parent(old.ids()[1])]);
    attempts.next("a").await.succeed("a");
    attempts.next("b").await.succeed("b");
    assert_eq!(attempts.next("c").await.parent_outputs::<String>().unwrap(), ["b"]);
}

pub(crate) async fn what_was_cancelled_together_is_revived_together(store: &impl Fixture) {
    let scheduler = store.open().await;
    let chain = Chain::begin_with(task("a").tag("t")).then(task("b")).then(task("c").tag("t"));
    let chain = chain.then(task("cancelled by itself")).unique("name", Existing::Keep);
    let chain = scheduler.schedule(chain).await.unwrap();
    scheduler.cancel(chain.ids()[3]).await.unwrap();
    for (query, chosen) in [(Query::all().tag("t"), 2), (Query::all().name("name"), 3)] {
        assert_eq!(scheduler.cancel(query).await.unwrap(), chosen);
        assert_eq!(states(&scheduler).await, [Cancelled; 4]);
        scheduler.retry(chain.ids()[0]).await.unwrap();
        assert_eq!(states(&scheduler).await, [Pending, Blocked, Blocked, Cancelled]);
    }
}

pub(crate) async fn a_step_of_a_unique_chain_is_retried_beside_its_siblings(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = Chain::combine([task("a"), task("b")]).then(task("c"));
    let chain = scheduler.schedule(chain.unique("name", Existing::Keep)).await.unwrap();
    let [a, b] = attempts.several().await;
    a.fail("broken");
    until_state(&chain.last::<Task>(), Failed).await;

    scheduler.retry(chain.ids()[0]).await.unwrap();
    attempts.next("a").await.succeed("a");
    b.succeed("b");
    assert_eq!(attempts.next("c").await.parent_outputs::<String>().unwrap(), ["a", "b"]);
}

pub(crate) async fn a_long_chain_fails_and_is_revived_to_its_end(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = (0..300).map(echo).fold(Chain::begin_with(task("head")), Chain::then);
    let chain = scheduler.schedule(chain).await.unwrap();
    attempts.next("head").await.fail("broken");
    let end = until_state(&chain.last::<Echo>(), Failed).await;
    assert_eq!(end.failure().unwrap().inherited_from(), Some(chain.ids()[299]));

    scheduler.retry(chain.ids()[0]).await.unwrap();
    assert_eq!(states(&scheduler).await[1..], [Blocked; 300]);
}

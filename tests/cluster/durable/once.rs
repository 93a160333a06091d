//! A call takes effect once: when the library sends it again, and when its caller does.

use futures::future::try_join_all;
use workhive::ErrorKind;

use super::support::*;

super::on_both_stores!(
    an_owner_that_dies_between_commit_and_reply_loses_neither,
    calls_around_a_crash_keep_their_results_and_their_order,
    a_concurrent_job_that_was_partly_stored_is_not_run_again,
    a_caller_that_loses_its_lease_sends_again_and_nothing_runs_twice,
    an_idempotency_key_holds_across_callers_and_crashes,
    an_idempotency_key_that_cannot_hold_is_refused,
    the_record_of_calls_does_not_grow_with_them,
    what_has_expired_is_forgotten_and_pruned,
);

async fn an_owner_that_dies_between_commit_and_reply_loses_neither(store: Store) {
    let purses = store.purses(2).await;
    let (alice, patience) = (purses.get("alice"), 3 * store.lease);
    purses.kill_after_next_commit(&purses.owner_of::<Purse>("alice"));
    assert_eq!(alice.add(5).timeout(patience).await.unwrap(), 5);
    assert_eq!((alice.coins().await.unwrap(), purses.journal.with("add 5").len()), (5, 1));
    assert_eq!(store.scheduler.cluster_status().await.unwrap().unwrap().members.len(), 2);
}

async fn calls_around_a_crash_keep_their_results_and_their_order(store: Store) {
    let purses = store.purses(2).await;
    let (alice, patience) = (purses.get("alice"), 3 * store.lease);
    alice.coins().await.unwrap();
    let owner = purses.owner_of::<Purse>("alice");
    // The first call changes nothing, and would succeed if it ran again after the second.
    purses.cut_off_from_store(&owner);
    let first = alice.add(0).idempotency_key("holds the replies back").timeout(patience).start();
    let refused = alice.take(3).timeout(patience).start();
    let committed = Vec::from_iter((0..5).map(|_| alice.add(1).timeout(patience).start()));
    let cut_short = alice.add_and_hold(10, "a gate".into()).timeout(patience).start();
    let queued = alice.add(100).timeout(patience).start();
    purses.journal.until("at a gate").await;
    purses.reconnect(&owner);
    purses.cut_off(&owner);
    while store.state("purse", "alice").await.as_deref() != Some(r#"{"coins":5}"#) {
        tokio::time::sleep(MILLISECOND).await;
    }
    purses.kill(&owner);
    purses.journal.open("a gate");

    assert_eq!((first.await.unwrap(), refused.await.unwrap()), (0, None));
    assert_eq!(try_join_all(committed).await.unwrap(), [1, 2, 3, 4, 5]);
    assert_eq!((cut_short.await.unwrap(), queued.await.unwrap()), (15, 115));
}

async fn a_concurrent_job_that_was_partly_stored_is_not_run_again(store: Store) {
    let purses = store.purses(2).await;
    let alice = purses.get("alice");
    let call = alice.add_in_two_steps("a gate".into()).timeout(3 * store.lease).start();
    assert_eq!(alice.coins().await.unwrap(), 1);
    purses.crash("alice").await;
    purses.journal.open("a gate");
    assert_eq!(
        (failure(call.await).0, alice.coins().await.unwrap()),
        ((ErrorKind::Aborted, true), 1)
    );
    assert_eq!(alice.add_in_two_steps("a gate".into()).await.unwrap(), 12);
}

async fn a_caller_that_loses_its_lease_sends_again_and_nothing_runs_twice(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    let call = alice.add_and_hold(5, "a gate".into()).timeout(5 * store.lease).start();
    purses.journal.until("at a gate").await;
    purses.cut_off(&purses.node(0));
    purses.journal.open("a gate");
    purses.settle().await;
    purses.reconnect(&purses.node(0));
    assert_eq!((call.await.unwrap(), alice.coins().await.unwrap()), (5, 5));
}

async fn an_idempotency_key_holds_across_callers_and_crashes(store: Store) {
    let mut purses = store.purses(2).await;
    let (alice, from_another) =
        (purses.get("alice"), purses.add_caller().await.entity::<Purse>("alice"));
    let key = "order\0 1";
    let together =
        [&alice, &from_another, &alice].map(|purse| purse.add(5).idempotency_key(key).start());
    assert_eq!(try_join_all(together).await.unwrap(), [5; 3]);
    assert_eq!(alice.take(9).idempotency_key("refused").await.unwrap(), None);
    alice.add(10).idempotency_key("told").tell().await.unwrap();
    assert_eq!(alice.coins().await.unwrap(), 15);
    purses.crash("alice").await;

    assert_eq!(from_another.add(5).idempotency_key(key).await.unwrap(), 5);
    assert_eq!(alice.take(9).idempotency_key("refused").await.unwrap(), None);
    assert_eq!(alice.add(10).idempotency_key("told").await.unwrap(), 15);
    assert_eq!(
        (
            alice.coins().await.unwrap(),
            purses.get("bob").add(1).idempotency_key(key).await.unwrap()
        ),
        (15, 1)
    );
}

async fn an_idempotency_key_that_cannot_hold_is_refused(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    alice.take(0).idempotency_key("used").await.unwrap();
    for (call, says) in [
        (alice.add(1).idempotency_key("used"), "has been used with `take`"),
        (alice.add(1).idempotency_key(""), "from 1 to 256 bytes"),
        (alice.add(1).idempotency_key("k").resume_on(&alice, PurseRef::add), "`resume_on`"),
        (purses.node(0).entity::<Tally>("a").add(1).idempotency_key("k"), "only a durable entity"),
    ] {
        let (kind, text) = failure(call.await);
        assert_eq!(kind, (ErrorKind::Invalid, false));
        assert_says(text, says);
    }
    assert_eq!(alice.coins().await.unwrap(), 0);
}

async fn the_record_of_calls_does_not_grow_with_them(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    try_join_all((0..2_000).map(|_| alice.add(1).start())).await.unwrap();
    alice.add(1).await.unwrap();
    assert!(
        store.number("SELECT CAST(length(calls) AS bigint) FROM workhive_entities").await < 100
    );
}

async fn what_has_expired_is_forgotten_and_pruned(store: Store) {
    let first = store.hosting::<Purse>().await;
    for key in ["old", "new"] {
        first.entity::<Purse>("alice").add(1).idempotency_key(key).await.unwrap();
        first.entity::<Purse>(key).add(1).await.unwrap();
        first.entity::<Purse>(key).forget().await.unwrap();
    }
    first.shutdown(MINUTE).await.unwrap();
    store
        .sql("UPDATE workhive_idempotency_keys SET expires_at = 1 WHERE idempotency_key = 'old'")
        .await;
    store.sql("UPDATE workhive_entities SET forget_at = 1 WHERE key = 'old'").await;

    let second = store.hosting::<Purse>().await;
    let left = "SELECT (SELECT count(*) FROM workhive_idempotency_keys) * 10 + (SELECT count(*) FROM workhive_entities)";
    while store.number(left).await > 12 {
        tokio::time::sleep(5 * MILLISECOND).await;
    }
    assert_eq!(store.number(left).await, 12);
    for (key, coins) in [("new", 2), ("old", 3)] {
        assert_eq!(
            second.entity::<Purse>("alice").add(1).idempotency_key(key).await.unwrap(),
            coins
        );
    }
}

#[test]
fn an_entity_keeps_its_last_ten_thousand_idempotency_keys() {
    crate::harness::paused(async {
        let store = Store::sqlite().await;
        let cluster = store.hosting::<Purse>().await;
        let add =
            |key: u32| cluster.entity::<Purse>("alice").add(1).idempotency_key(key.to_string());
        try_join_all((0..=10_000).map(|key| add(key).into_future())).await.unwrap();
        assert_eq!((add(1).await.unwrap(), add(0).await.unwrap()), (2, 10_002));
    });
}

//! Storing and loading the state, and when replies leave.

use futures::FutureExt;
use futures::future::{join_all, try_join_all};
use tokio::time::sleep;
use workhive::ErrorKind;

use super::support::*;

super::on_both_stores!(
    the_state_outlives_a_move_and_a_kill_and_skipped_fields_come_from_the_factory,
    an_entity_that_was_only_read_leaves_no_row,
    a_write_is_stored_even_if_the_factory_gave_the_same_state_and_only_once,
    no_reply_leaves_before_its_state_is_stored_but_the_next_job_runs,
    a_store_that_stays_away_fails_the_callers_and_keeps_what_it_had,
    a_row_that_the_store_refuses_fails_only_its_own_entity,
    after_a_panic_the_earlier_jobs_are_kept_and_the_later_ones_run,
    half_of_an_async_job_is_never_stored,
    the_jobs_of_its_own_timers_are_stored_too,
    a_deferred_reply_waits_for_the_commit_of_the_job_that_set_it,
    a_write_of_an_owner_that_has_been_replaced_is_refused_and_no_reply_tells_of_it,
    a_state_that_was_changed_behind_its_entity_is_not_overwritten,
);

async fn the_state_outlives_a_move_and_a_kill_and_skipped_fields_come_from_the_factory(
    store: Store,
) {
    let purses = store.purses(3).await;
    let keys = ["alice", "", "a\0b", r"a\0b", "🐝 '\"%"];
    for (key, coins) in keys.into_iter().zip(1..) {
        purses.get(key).add(coins).await.unwrap();
        assert_eq!(store.state("purse", key).await, Some(format!(r#"{{"coins":{coins}}}"#)));
    }
    purses.owner_of::<Purse>("alice").shutdown(MINUTE).await.unwrap();
    purses.settle().await;
    purses.crash("alice").await;

    for (key, coins) in keys.into_iter().zip(1..) {
        assert_eq!(purses.get(key).add(10).await.unwrap(), 10 + coins);
    }
    assert_eq!(purses.journal.with("add 10").len(), keys.len());
    let (mut listed, mut after) = (Vec::new(), None);
    while let Some(last) =
        store.scheduler.stored_entities("purse", after.as_deref(), 1).await.unwrap().pop()
    {
        listed.push(last.key.clone());
        after = Some(last.key);
    }
    assert!(listed.len() == keys.len() && keys.iter().all(|key| listed.iter().any(|it| it == key)));
}

async fn an_entity_that_was_only_read_leaves_no_row(store: Store) {
    let purses = store.purses(1).await;
    store.refuse("alice").await;
    assert_eq!(purses.get("alice").coins().await.unwrap(), 0);
    assert_eq!(store.state("purse", "alice").await, None);
}

async fn a_write_is_stored_even_if_the_factory_gave_the_same_state_and_only_once(store: Store) {
    let purses = store.purses(1).await;
    purses.get("alice").add(0).await.unwrap();
    assert_eq!(store.state("purse", "alice").await.unwrap(), r#"{"coins":0}"#);
    store.refuse("alice").await;
    assert_eq!(purses.get("alice").take(5).await.unwrap(), None);
}

async fn no_reply_leaves_before_its_state_is_stored_but_the_next_job_runs(store: Store) {
    let purses = store.purses(1).await;
    let (alice, bob) = (purses.get("alice"), purses.get("bob"));
    try_join_all([alice.add(1).start(), bob.add(5).start()]).await.unwrap();
    purses.cut_off_from_store(&purses.node(1));
    let mut replies = [
        alice.add(10).start(),
        alice.coins().start(),
        alice.add(0).start(),
        alice.add(100).start(),
    ];
    purses.journal.until("add 100").await;

    assert_eq!(bob.coins().await.unwrap(), 5);
    sleep(100 * MILLISECOND).await;
    assert!(replies.iter_mut().all(|reply| reply.now_or_never().is_none()));
    purses.reconnect(&purses.node(1));
    assert_eq!(try_join_all(replies).await.unwrap(), [11, 11, 11, 111]);
}

async fn a_store_that_stays_away_fails_the_callers_and_keeps_what_it_had(store: Store) {
    let purses = store.purses(1).await;
    purses.get("alice").add(1).await.unwrap();
    purses.cut_off_from_store(&purses.node(1));
    let calls =
        ["alice", "not loaded"].map(|key| purses.get(key).add(10).timeout(store.lease).start());
    let [loaded, not_loaded] = join_all(calls).await.try_into().unwrap();
    assert_eq!(failure(loaded).0, (ErrorKind::Timeout, true));
    let (kind, text) = failure(not_loaded);
    assert_eq!(kind, (ErrorKind::Terminated, false));
    assert_says(text, "its state cannot be loaded");

    purses.reconnect(&purses.node(1));
    assert_eq!(purses.get("alice").coins().await.unwrap(), 1);
}

async fn a_row_that_the_store_refuses_fails_only_its_own_entity(store: Store) {
    let purses = store.purses(1).await;
    let keys = Vec::from_iter((0..20).map(|n| n.to_string()));
    try_join_all(keys.iter().map(|key| purses.get(key).add(1).start())).await.unwrap();
    store.refuse("7").await;
    let results = join_all(keys.iter().map(|key| purses.get(key).add(1).start())).await;

    for (key, result) in keys.iter().zip(results) {
        if key == "7" {
            let (kind, text) = failure(result);
            assert_eq!(kind, (ErrorKind::Aborted, true));
            assert_says(&text, "entity purse \"7\": its changes could not be stored");
            assert_says(text, "no_room");
        }
        assert_eq!(purses.get(key).coins().await.unwrap(), if key == "7" { 1 } else { 2 });
    }
}

async fn after_a_panic_the_earlier_jobs_are_kept_and_the_later_ones_run(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    let (before, panic, after) =
        (alice.add(10).start(), alice.fragile().start(), alice.add(100).start());
    assert_eq!(failure(panic.await).0.0, ErrorKind::Panicked);
    assert_eq!((before.await.unwrap(), after.await.unwrap()), (10, 110));
}

async fn half_of_an_async_job_is_never_stored(store: Store) {
    let purses = store.purses(2).await;
    let alice = purses.get("alice");
    let (before, held) = (alice.add(1).start(), alice.add_and_hold(10, "a gate".into()).start());
    purses.journal.until("at a gate").await;
    assert_eq!(before.await.unwrap(), 1);
    purses.owner_of::<Purse>("alice").shutdown(10 * MILLISECOND).await.unwrap();
    assert_eq!(failure(held.await).0, (ErrorKind::Aborted, true));
    assert_eq!(alice.coins().await.unwrap(), 1);
}

async fn the_jobs_of_its_own_timers_are_stored_too(store: Store) {
    let purses = store.purses(2).await;
    purses.get("alice").add_by_timer(5).await.unwrap();
    purses.until_it_has("alice", 5).await;
    purses.crash("alice").await;
    assert_eq!(purses.get("alice").coins().await.unwrap(), 5);
}

async fn a_deferred_reply_waits_for_the_commit_of_the_job_that_set_it(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    let mut next = alice.next_total().start();
    alice.add_publish_and_hold(5, "a gate".into()).tell().await.unwrap();
    purses.journal.until("at a gate").await;
    sleep(50 * MILLISECOND).await;
    assert!((&mut next).now_or_never().is_none());
    purses.journal.open("a gate");
    assert_eq!(next.await.unwrap(), 5);
    assert_eq!(store.state("purse", "alice").await.unwrap(), r#"{"coins":5}"#);

    let next = alice.next_total().start();
    alice.add_publish_and_hold(1, "a gate".into()).await.unwrap();
    assert_eq!(next.await.unwrap(), 6);
}

async fn a_write_of_an_owner_that_has_been_replaced_is_refused_and_no_reply_tells_of_it(
    store: Store,
) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    alice.add(1).await.unwrap();
    let in_hand = alice.add_and_hold(10, "a gate".into()).timeout(2 * store.lease).start();
    purses.journal.until("at a gate").await;
    // As if the owner had been frozen past its lease, and its clock with it.
    store.sql("UPDATE workhive_shards SET owner = 1, epoch = epoch + 1").await;
    purses.journal.open("a gate");

    // The job runs again under the next lease, and only that run is stored.
    assert_eq!(in_hand.await.unwrap(), 11);
    assert_eq!(purses.journal.with("add 10").len(), 2);
    assert_eq!(alice.coins().await.unwrap(), 11);
}

async fn a_state_that_was_changed_behind_its_entity_is_not_overwritten(store: Store) {
    let purses = store.purses(1).await;
    purses.get("alice").add(1).await.unwrap();
    store
        .sql(r#"UPDATE workhive_entities SET state = '{"coins":50}', revision = revision + 1"#)
        .await;
    assert_says(failure(purses.get("alice").add(1).await).1, "has changed since it was loaded");
    assert_eq!(purses.get("alice").add(1).await.unwrap(), 51);
}

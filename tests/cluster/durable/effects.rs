//! Work, durable tells and reminders, which commit with the state.

use tokio::time::sleep;
use workhive::ErrorKind;

use super::support::*;

super::on_both_stores!(
    they_are_stored_whether_the_job_gives_ok_or_err,
    nothing_is_stored_of_a_job_of_which_any_part_cannot_be,
    none_is_stored_if_the_state_is_refused,
    an_entity_can_delete_itself,
    durable_tells_run_once_and_in_order_through_a_kill,
    a_durable_tell_that_fails_is_kept_with_its_error_and_tried_again,
    a_reminder_that_fell_due_while_no_process_ran_fires_once_at_the_next_start,
    a_reminder_that_is_replaced_or_cancelled_does_not_run_even_if_it_is_queued,
);

async fn reminders(store: &Store, key: &str) -> Vec<String> {
    let details = store.scheduler.stored_entity("purse", key).await.unwrap();
    details
        .into_iter()
        .flat_map(|details| details.pending)
        .filter_map(|call| call.reminder)
        .collect()
}

async fn they_are_stored_whether_the_job_gives_ok_or_err(store: Store) {
    let purses = store.purses(2).await;
    assert_eq!(purses.get("a").share("heir".into(), Then::Succeed).await.unwrap(), Ok(()));
    assert!(purses.get("b").share("heir".into(), Then::ReturnErr).await.unwrap().is_err());

    assert_eq!(store.work().await, [r#""a""#, r#""b""#]);
    for key in ["a", "b"] {
        assert_eq!(store.state("purse", key).await.unwrap(), r#"{"coins":1}"#);
        assert_eq!(reminders(&store, key).await, ["later"]);
    }
    purses.until_it_has("heir", 2).await;
}

async fn nothing_is_stored_of_a_job_of_which_any_part_cannot_be(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    for ((then, kind, says), coins) in [
        (Then::Panic, ErrorKind::Panicked, "it blew up"),
        (Then::Keep(Oddity::Text("x".repeat(10_000))), ErrorKind::TooLarge, "`max_state` is 10000"),
        (
            Then::Keep(Oddity::Float(Some(f32::INFINITY))),
            ErrorKind::Invalid,
            "infinite or not a number",
        ),
        (Then::NestTooDeep, ErrorKind::Invalid, "recursion limit"),
        (
            Then::Keep(Oddity::Pairs([((1, 2), 3)].into())),
            ErrorKind::Invalid,
            "key must be a string",
        ),
        (Then::ScheduleTooMuch, ErrorKind::Invalid, "its work cannot be scheduled"),
        (Then::TellAVolatileEntity, ErrorKind::Invalid, "needs a durable receiver"),
        (Then::RemindAnother, ErrorKind::Invalid, "to the entity itself"),
    ]
    .into_iter()
    .zip(1..)
    {
        let (before, call, after) =
            (alice.add(1).start(), alice.share("heir".into(), then).start(), alice.coins().start());
        let (found, text) = failure(call.await);
        assert_eq!(found, (kind, true));
        assert_says(&text, "entity purse \"alice\"");
        assert_says(text, says);
        assert_eq!((before.await.unwrap(), after.await.unwrap()), (coins, coins));
    }
    assert_eq!((store.work().await, reminders(&store, "alice").await), (vec![], vec![]));
    assert_eq!(store.scheduler.stored_entity("purse", "heir").await.unwrap(), None);
}

async fn none_is_stored_if_the_state_is_refused(store: Store) {
    let purses = store.purses(1).await;
    store.refuse("alice").await;
    purses.get("alice").share("heir".into(), Then::Succeed).await.unwrap_err();
    assert_eq!((store.work().await, reminders(&store, "alice").await), (vec![], vec![]));
    assert_eq!(store.scheduler.stored_entity("purse", "heir").await.unwrap(), None);
}

async fn an_entity_can_delete_itself(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    alice.add(5).await.unwrap();
    let (deleted, next) = (alice.share("heir".into(), Then::Delete).start(), alice.coins().start());
    assert_eq!((deleted.await.unwrap(), next.await.unwrap()), (Ok(()), 0));
    purses.until_it_has("heir", 1).await;
    assert_eq!(store.scheduler.stored_entity("purse", "alice").await.unwrap(), None);
    assert_eq!(store.scheduler.stored_entities("purse", None, 9).await.unwrap().len(), 1);
    assert_eq!((store.work().await.len(), alice.add(2).await.unwrap()), (1, 2));
}

async fn durable_tells_run_once_and_in_order_through_a_kill(store: Store) {
    let purses = store.purses(2).await;
    let owner = purses.owner_of::<Purse>("heir");
    purses.get("heir").add_and_hold(0, "a gate".into()).tell().await.unwrap();
    purses.journal.until("at a gate").await;
    purses.get("a").tell_each("heir".into(), Vec::from_iter(1..=1_500)).await.unwrap();
    purses.get("a").tell_each("heir".into(), vec![1_501]).await.unwrap();
    purses.kill_after_next_commit(&owner);
    purses.journal.open("a gate");

    while store
        .scheduler
        .stored_entity("purse", "heir")
        .await
        .unwrap()
        .is_some_and(|it| !it.pending.is_empty())
    {
        sleep(store.lease / 30).await;
    }
    assert_eq!(purses.get("heir").coins().await.unwrap(), (1..=1_501).sum::<u64>());
    // Jobs that were not committed ran again, so the numbers go back once at most.
    let runs = purses.journal.with("to heir");
    let runs = Vec::from_iter(
        runs.iter()
            .filter_map(|line| line.split(' ').nth(1)?.parse::<u64>().ok())
            .filter(|n| *n > 0),
    );
    assert!(runs.windows(2).filter(|pair| pair[1] != pair[0] + 1).count() <= 1, "{runs:?}");
}

async fn a_durable_tell_that_fails_is_kept_with_its_error_and_tried_again(store: Store) {
    let purses = store.purses(1).await;
    purses.get("a").tell_fragile("heir".into()).await.unwrap();
    let error = loop {
        let pending =
            store.scheduler.stored_entity("purse", "heir").await.unwrap().unwrap().pending;
        match pending[0].error.clone() {
            Some(error) => break error,
            None => sleep(10 * MILLISECOND).await,
        }
    };
    assert_says(error, "it blew up");
    let status = store.scheduler.cluster_status().await.unwrap().unwrap().kinds.remove(0);
    assert_eq!((status.failing_calls, status.failing_key.as_deref()), (1, Some("heir")));
    purses.journal.write("mended".into());
    purses.until_it_has("heir", 1).await;
    assert_eq!(store.scheduler.stored_entity("purse", "heir").await.unwrap().unwrap().pending, []);
    assert_eq!(purses.get("heir").coins().await.unwrap(), 1);
}

async fn a_reminder_that_fell_due_while_no_process_ran_fires_once_at_the_next_start(store: Store) {
    let mut purses = store.purses(1).await;
    let alice = purses.get("alice");
    alice.remind("once".into(), HOUR, 100).await.unwrap();
    alice.repeat("often".into(), HOUR).await.unwrap();
    purses.node(1).shutdown(MINUTE).await.unwrap();
    // Five and a half hours pass.
    store.sql("UPDATE workhive_stored_calls SET due_at = due_at - 19800000000, run_at = run_at - 19800000000").await;
    let stored =
        async || store.scheduler.stored_entity("purse", "alice").await.unwrap().unwrap().pending;
    let first_due = stored().await.into_iter().find(|call| call.period.is_some()).unwrap().due_at;

    purses.add_node().await;
    purses.journal.until("add 100").await;
    purses.until_it_has("alice", 101).await;
    assert_eq!(
        Vec::from_iter(stored().await.into_iter().map(|call| call.due_at)),
        [first_due + 5 * HOUR]
    );
    assert_eq!(alice.coins().await.unwrap(), 101);
}

async fn a_reminder_that_is_replaced_or_cancelled_does_not_run_even_if_it_is_queued(store: Store) {
    let purses = store.purses(1).await;
    let alice = purses.get("alice");
    for (name, coins) in [("replaced", 1), ("replaced", 10), ("cancelled", 100)] {
        alice.remind(name.into(), 100 * MILLISECOND, coins).try_tell().unwrap();
    }
    let cancelled = alice.hold_and_cancel("a gate".into(), "cancelled".into()).start();
    purses.journal.until("at a gate").await;
    sleep(300 * MILLISECOND).await;
    purses.journal.open("a gate");
    cancelled.await.unwrap();

    purses.until_it_has("alice", 10).await;
    assert_eq!((alice.coins().await.unwrap(), reminders(&store, "alice").await), (10, vec![]));
}

#[test]
fn a_reminder_wakes_an_entity_that_has_stopped_on_time() {
    crate::harness::paused(async {
        let scheduler = workhive::scheduler::Scheduler::in_memory().await.unwrap();
        let cluster = workhive::cluster::Cluster::builder().build(&scheduler).await.unwrap();
        cluster.register(|_| Purse::default()).unwrap();
        cluster.start().await.unwrap();
        let alice = cluster.entity::<Purse>("alice");
        alice.repeat("hourly".into(), HOUR).await.unwrap();
        sleep(2 * HOUR - SECOND).await;
        assert_eq!(alice.coins().await.unwrap(), 1);
        sleep(2 * SECOND).await;
        assert_eq!(alice.coins().await.unwrap(), 2);
    });
}

//! Attempts whose work was cancelled or replaced count against limits until they have ended.

use super::keys::keyed;
use super::support::*;

type Limit = fn(Registration<'_>) -> Registration<'_>;

/// Starts `scheduler` under `limit`.
async fn limited(scheduler: &Scheduler, limit: Limit) -> Attempts {
    let attempts = Attempts::new();
    limit(attempts.register(scheduler));
    scheduler.start().await.unwrap();
    attempts
}

/// Has `first` begin some work, and replaces that work from a second scheduler. Returns the first
/// attempt, which ignores the request to stop, with the replacement and the second's attempts.
async fn replace_running_work(
    store: &impl Fixture,
    first: &Scheduler,
    limit: Limit,
) -> (Attempt, Scheduled<Task>, Attempts) {
    let request = |name| keyed(name).unique("name", Existing::Replace);
    first.schedule(request("a old")).await.unwrap();
    let old = limited(first, limit).await.next("a old").await;

    let second = store.open_with(settings().lease(SHORT_LEASE)).await;
    second.set_condition("second", true);
    let attempts = limited(&second, limit).await;
    let new = request("a new").constraints(Constraints::new().condition("second"));
    let new = second.schedule(new).await.unwrap();
    round_trip(&second).await;
    (old, new, attempts)
}

pub(crate) async fn a_replaced_attempt_counts_until_it_has_ended(store: &impl Fixture) {
    let first = store.open_with(settings().stop_grace(HOUR)).await;
    let (old, new, mut attempts) =
        replace_running_work(store, &first, |kind| kind.concurrency(1)).await;
    assert_eq!(old.stopped().await, StopReason::Cancelled);
    assert_eq!(waits(&new).await, [Why::ConcurrencyLimit]);
    drop(old);
    attempts.next("a new").await;
}

pub(crate) async fn it_counts_for_its_key_until_its_process_has_shut_down(store: &impl Fixture) {
    let first = store.open_with(settings().stop_grace(HOUR)).await;
    let (_old, new, mut attempts) =
        replace_running_work(store, &first, |kind| kind.concurrency_per_key(1)).await;
    assert_eq!(waits(&new).await, [Why::KeyConcurrencyLimit]);
    first.shutdown(Duration::ZERO).await.unwrap();
    attempts.next("a new").await;
}

pub(crate) async fn it_counts_until_its_process_has_lost_its_lease(store: &impl Fixture) {
    let first = store.open_with(settings().stop_grace(HOUR).lease(HOUR)).await;
    let (_old, new, mut attempts) =
        replace_running_work(store, &first, |kind| kind.concurrency(1)).await;
    assert_eq!(waits(&new).await, [Why::ConcurrencyLimit]);
    let expire = "UPDATE workhive_nodes SET lease_until = 0 \
                  WHERE id IN (SELECT node FROM workhive_stopping)";
    store.sql(expire).await;
    attempts.next("a new").await;
}

pub(crate) async fn it_does_not_count_in_a_process_of_format_1(store: &impl Fixture) {
    let scheduler = store.open().await;
    let all = scheduler.schedule_all(["a", "b"].map(task)).await.unwrap();
    let claim = format!(
        r#"INSERT INTO workhive_nodes
           VALUES (7, 200000000000000000, '{{"task":{{"concurrency":1,"rate":null}}}}');
           UPDATE workhive_work SET state = 3, token = 1, attempt = 1, node = 7 WHERE id = {}"#,
        all[0].id()
    );
    store.sql(&claim).await;
    let mut attempts = limited(&scheduler, |kind| kind.concurrency(1)).await;
    assert_eq!(waits(&all[1]).await, [Why::ConcurrencyLimit]);
    all[0].cancel().await.unwrap();
    attempts.next("b").await;
}

pub(crate) async fn a_cancelled_claim_whose_answer_was_lost_stops_counting(store: &impl Fixture) {
    let scheduler = store.open_with(settings().lease(SHORT_LEASE)).await;
    let mut attempts = limited(&scheduler, |kind| kind.concurrency(1)).await;
    store
        .sql("INSERT INTO workhive_stopping SELECT 99, 1, id, 'task', NULL FROM workhive_nodes")
        .await;
    scheduler.schedule(task("a")).await.unwrap();
    attempts.next("a").await;
}

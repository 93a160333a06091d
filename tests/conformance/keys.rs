//! Limits for each key within a kind, and the turns that keys take.

use futures::future::join_all;

use super::limits::pair;
use super::support::*;
use crate::common::eventually;

/// A task whose key is the first letter of its name.
pub(crate) fn keyed(name: &str) -> WorkRequest<Task> {
    task(name).key(&name[..1])
}

fn names(attempts: &[Attempt]) -> Vec<&str> {
    attempts.iter().map(|attempt| &*attempt.name).collect()
}

/// Fails unless `table` has exactly `rows` rows.
async fn assert_rows(store: &impl Fixture, table: &str, rows: usize) {
    let check = format!(
        "CREATE TABLE expected (found bigint CHECK (found = {rows}));
         INSERT INTO expected SELECT count(*) FROM {table};
         DROP TABLE expected"
    );
    store.sql(&check).await;
}

/// Statements that store 100,000 keys of `kind`, with one piece of work each. A third of the keys
/// are at their rate for ever, a third have delayed work, and a third have due work. They are stored
/// as claims would have left them, which would take too long here.
pub(crate) fn a_hundred_thousand_keys(kind: &str, payload: &str) -> String {
    let (listed, never) = (r#"'["keyed-listed"]'"#, "200000000000000000");
    format!(
        r#"WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 100000)
           INSERT INTO workhive_work (kind, state, rank, run_at, needs, is_tail, parents_left,
                                      has_parents, has_children, created_at, payload, key)
           SELECT '{kind}', 0, 0, CASE n % 3 WHEN 0 THEN {never} ELSE n % 3 END,
                  CASE n % 3 WHEN 0 THEN '["keyed"]' ELSE {listed} END,
                  FALSE, 0, FALSE, FALSE, 0, '{payload}', 'key-' || (100000 + n)
           FROM numbers;
           INSERT INTO workhive_keys (kind, needs, rank, key, ready_at)
           SELECT kind, needs, rank, key, CASE run_at WHEN 1 THEN {never} ELSE run_at END
           FROM workhive_work WHERE needs = {listed}"#
    )
}

pub(crate) async fn a_keys_concurrency_holds_across_processes(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency_per_key(2)).await;
    let all = schedulers[0].schedule_all(["a1", "a2", "a3", "a4", "b1"].map(keyed)).await.unwrap();
    schedulers[0].schedule_all(["x", "y", "z"].map(task)).await.unwrap();
    let running = attempts.several::<6>().await;
    assert_eq!(names(&running), ["a1", "a2", "b1", "x", "y", "z"]);
    join_all(schedulers.iter().map(round_trip)).await;
    assert_eq!(waits(&all[2]).await, [Why::KeyConcurrencyLimit]);
    assert_eq!(all[2].info().await.unwrap().key(), Some("a"));

    let [a1, _others @ ..] = running;
    a1.succeed(());
    let _a3 = attempts.next("a3").await;
    join_all(schedulers.iter().map(round_trip)).await;
    let onlooker = store.open().await.work::<Task>(all[3].id());
    assert_eq!(waits(&onlooker).await, [Why::KeyConcurrencyLimit]);
    attempts.assert_empty();
}

pub(crate) async fn a_keys_rate_holds_across_processes(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.rate_per_key(2, HOUR)).await;
    for name in ["a1", "a2", "b1"] {
        let work = schedulers[0].schedule(keyed(name)).await.unwrap();
        attempts.next(name).await.succeed(());
        work.output().await.unwrap();
    }
    schedulers[0].prune(Duration::ZERO).await.unwrap();
    let all = schedulers[1].schedule_all(["a3", "b2", "b3"].map(keyed)).await.unwrap();
    attempts.next("b2").await.succeed(());
    join_all(schedulers.iter().map(round_trip)).await;
    assert_eq!(
        join_all([&all[0], &all[2]].map(waits)).await,
        [[Why::KeyRateLimit], [Why::KeyRateLimit]]
    );
    attempts.assert_empty();
}

pub(crate) async fn a_keys_limit_covers_all_its_priorities_and_constraints(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency_per_key(1)).await;
    schedulers[0].set_condition("go", true);
    let needing = |name| Constraints::new().condition(name);
    let requests = [
        keyed("a never").constraints(needing("never")),
        keyed("a constrained").constraints(needing("go")).priority(-1),
        keyed("a plain"),
        keyed("a high").priority(1),
    ];
    schedulers[0].schedule_all(requests).await.unwrap();
    for _ in 0..3 {
        let attempt = attempts.any().await;
        assert_ne!(attempt.name, "a never");
        join_all(schedulers.iter().map(round_trip)).await;
        attempts.assert_empty();
        attempt.succeed(());
    }
}

pub(crate) async fn keys_take_turns_within_the_limit_of_their_kind(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency(1)).await;
    let requests = ["b1", "b2", "b3", "b4", "a1", "a2", "c1"].map(keyed);
    schedulers[0].schedule_all(requests).await.unwrap();
    for name in ["b1", "a1", "c1", "b2", "a2", "b3", "b4"] {
        attempts.next(name).await.succeed(());
    }
}

pub(crate) async fn slots_that_some_keys_cannot_use_go_to_the_others(store: &impl Fixture) {
    let scheduler = store.open_with(settings().concurrency(7)).await;
    let requests = ["a1", "a2", "a3", "a4", "a5", "a6", "b1", "c1"].map(keyed);
    scheduler.schedule_all(requests.into_iter().chain([task("low").priority(-1)])).await.unwrap();
    let running = Attempts::start(&scheduler).await.several::<7>().await;
    assert_eq!(names(&running), ["a1", "a2", "a3", "a4", "a5", "b1", "c1"]);
}

pub(crate) async fn a_key_behind_a_flood_is_next_and_the_flood_keeps_its_order(
    store: &impl Fixture,
) {
    let scheduler = store.open_with(settings().concurrency(1)).await;
    let flood = (0..3000).map(|n| keyed(&format!("a{n}")));
    scheduler.schedule_all(flood.chain([keyed("b")])).await.unwrap();
    let mut attempts = Attempts::start(&scheduler).await;
    for name in ["a0", "b", "a1", "a2"] {
        attempts.next(name).await.succeed(());
    }
}

pub(crate) async fn a_keys_work_starts_oldest_first_wherever_it_lies(store: &impl Fixture) {
    let (scheduler, mut attempts) = (store.open().await, Attempts::new());
    let flood = || (0..1000).map(|_| keyed("a"));
    let requests = flood().chain([keyed("b1"), keyed("c")]).chain(flood()).chain([keyed("b2")]);
    let quiet = store.open_with(settings().poll_interval(HOUR).lease(HOUR)).await;
    scheduler.schedule_all(requests).await.unwrap();
    attempts.register(&quiet).concurrency_per_key(1);
    quiet.start().await.unwrap();
    assert_eq!(names(&attempts.several::<3>().await), ["a", "b1", "c"]);
}

pub(crate) async fn old_work_at_its_limit_does_not_carry_other_keys_past_older_work(
    store: &impl Fixture,
) {
    let (scheduler, mut attempts) =
        (store.open_with(settings().concurrency(2)).await, Attempts::new());
    attempts.register(&scheduler).concurrency_per_key(1);
    scheduler.schedule_all([keyed("a1"), keyed("a2"), task("first")]).await.unwrap();
    scheduler.start().await.unwrap();
    let [_a1, first] = attempts.several().await;
    scheduler.schedule(task("older")).await.unwrap();
    scheduler.schedule(keyed("b").delay(MILLISECOND)).await.unwrap();
    let last = scheduler.schedule(task("newer").delay(2 * MILLISECOND)).await.unwrap();
    eventually(async || waits(&last).await == [Why::ConcurrencyLimit]).await;
    first.succeed(());
    for name in ["older", "b", "newer"] {
        attempts.next(name).await.succeed(());
    }
}

pub(crate) async fn keyed_work_comes_back_however_it_is_queued_again(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency_per_key(1)).await;
    let chain = Chain::begin_with(keyed("a1").backoff(eagerly(2))).then(keyed("a2"));
    let chain = schedulers[0].schedule(chain).await.unwrap();
    attempts.next("a1").await.retry("again");
    attempts.next("a1").await.succeed(());
    attempts.next("a2").await.fail("broken");
    chain.last::<Task>().output().await.unwrap_err();
    schedulers[1].retry(chain.ids()[1]).await.unwrap();
    attempts.next("a2").await.succeed(());
}

pub(crate) async fn work_that_format_1_retries_runs_though_its_key_left_the_queue(
    store: &impl Fixture,
) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency_per_key(1)).await;
    schedulers[0].schedule_all(["a1", "a2"].map(keyed)).await.unwrap();
    let a1 = attempts.next("a1").await;
    // Format 1 changes the state and leaves `needs` as it is.
    store.sql("UPDATE workhive_work SET state = 6 WHERE state = 0").await;
    schedulers[0].prune(HOUR).await.unwrap();
    assert_rows(store, "workhive_keys", 0).await;
    store.sql("UPDATE workhive_work SET state = 0 WHERE state = 6").await;
    a1.succeed(());
    attempts.next("a2").await;
}

pub(crate) async fn an_update_moves_periodic_work_to_its_new_key(store: &impl Fixture) {
    let (schedulers, mut attempts) = pair(store, |kind| kind.concurrency_per_key(1)).await;
    schedulers[0].schedule(keyed("a")).await.unwrap();
    let _a = attempts.next("a").await;
    let hourly = |key| {
        let request = WorkRequest::every(Task("hourly".to_owned()), HOUR).key(key);
        schedulers[0].schedule(request.unique("name", ExistingPeriodic::Update))
    };
    let work = hourly("a").await.unwrap();
    round_trip(&schedulers[0]).await;
    assert_eq!(waits(&work).await, [Why::KeyConcurrencyLimit]);
    hourly("b").await.unwrap();
    attempts.next("hourly").await;
}

pub(crate) async fn nothing_stays_of_keys_that_are_done(store: &impl Fixture) {
    let (scheduler, mut attempts) = (store.open().await, Attempts::new());
    attempts.register(&scheduler).concurrency_per_key(1).rate_per_key(9, MILLISECOND);
    scheduler.start().await.unwrap();
    let all = scheduler.schedule_all(["a1", "a2", "b1", "b2"].map(keyed)).await.unwrap();
    let [a1, b1] = attempts.several().await;
    assert_rows(store, "workhive_keys", 2).await;
    a1.succeed(());
    attempts.next("a2").await.succeed(());
    assert_rows(store, "workhive_keys", 1).await;

    all[3].cancel().await.unwrap();
    b1.succeed(());
    let later = scheduler.schedule(echo(1).delay(2 * MILLISECOND)).await.unwrap();
    later.output().await.unwrap();
    scheduler.prune(HOUR).await.unwrap();
    assert_rows(store, "workhive_keys", 0).await;
    assert_rows(store, "workhive_key_windows", 0).await;
}

pub(crate) async fn a_key_is_data_and_a_bad_one_is_refused(store: &impl Fixture) {
    let (schedulers, mut attempts) =
        pair(store, |kind| kind.concurrency_per_key(1).rate_per_key(9, HOUR)).await;
    let longest = String::from_iter((0..512).map(|_| fastrand::alphanumeric()));
    for key in ["'; --\"\\ 🐝 @.", "[1]", "007", "null", &longest] {
        let all = schedulers[0].schedule_all(["1", "2"].map(|n| task(n).key(key))).await.unwrap();
        let first = attempts.next("1").await;
        assert_eq!(waits(&all[1]).await, [Why::KeyConcurrencyLimit]);
        assert_eq!(all[1].info().await.unwrap().key(), Some(key));
        first.succeed(());
        attempts.next("2").await.succeed(());
    }
    for (key, fault) in [("", "is empty"), ("a\0", "NUL"), (&"k".repeat(513), "513 bytes")] {
        let refused = schedulers[0].schedule(task("a").key(key)).await;
        assert_says(assert_fails(refused, Kind::Invalid, "the key"), fault);
    }
}

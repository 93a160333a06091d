//! Keys as time passes, and in large numbers.

use crate::conformance::keys::{a_hundred_thousand_keys, keyed};
use crate::support::*;

#[test]
fn each_keys_rate_holds_in_any_span_of_its_period() {
    paused(async {
        let timeline = Timeline::with(settings(), |it| it.rate_per_key(2, MINUTE), succeeds).await;
        timeline.schedule(keyed("a")).await;
        for _ in 0..4 {
            timeline.schedule(keyed("a").delay(50 * SECOND)).await;
        }
        for _ in 0..3 {
            timeline.schedule(keyed("b").delay(5 * SECOND)).await;
        }
        assert_eq!(timeline.starts_in(HOUR).await, [0, 5, 5, 50, 60, 65, 110, 120]);
    });
}

#[test]
fn the_rates_of_a_kind_and_of_its_keys_both_hold() {
    paused(async {
        let limit: fn(Registration<'_>) -> Registration<'_> =
            |kind| kind.rate(2, 10 * SECOND).rate_per_key(1, MINUTE);
        let timeline = Timeline::with(settings(), limit, succeeds).await;
        timeline.scheduler().schedule_all(["a", "a", "b", "c"].map(keyed)).await.unwrap();
        assert_eq!(timeline.starts_in(HOUR).await, [0, 0, 10, 60]);
    });
}

#[test]
fn a_key_does_not_wait_out_a_clock_that_was_set_back() {
    paused(async {
        let timeline = Timeline::with(settings(), |it| it.rate_per_key(1, MINUTE), succeeds).await;
        timeline.scheduler().schedule_all(["a", "a"].map(keyed)).await.unwrap();
        timeline.run_until_idle().await;
        timeline.set_time(timeline.now() - DAY);
        timeline.schedule(keyed("a")).await;
        assert_eq!(timeline.starts_in(HOUR).await, [0, 0]);
    });
}

#[test]
fn keys_take_turns_while_the_clock_stands_still() {
    paused(async {
        let (driver, mut attempts) = driven(settings().concurrency(1)).await;
        driver.scheduler().schedule_all(["a1", "a2", "a3", "b1", "b2"].map(keyed)).await.unwrap();
        driver.scheduler().start().await.unwrap();
        for name in ["a1", "b1", "a2", "b2", "a3"] {
            attempts.next(name).await.succeed(());
        }
    });
}

/// Claims that read every key or all the work would not end within the test's time limit.
#[test]
fn a_thousand_claims_end_among_a_hundred_thousand_keys() {
    with_file(async |store| {
        let settings = settings().concurrency(1).durability(Durability::ProcessKill);
        let (scheduler, mut attempts) = (store.open_with(settings).await, Attempts::new());
        store.sql(&a_hundred_thousand_keys(Task::KIND, r#""due""#)).await;
        attempts.register(&scheduler).concurrency_per_key(1).rate_per_key(1, HOUR);
        scheduler.start().await.unwrap();
        for _ in 0..1000 {
            attempts.next("due").await.succeed(());
        }
    });
}

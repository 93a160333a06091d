//! Rates, the expedited quota, retention and leases as time passes.

use tokio::time::{Instant, sleep};

use crate::support::*;

#[test]
fn a_rate_holds_in_any_span_of_its_period() {
    paused(async {
        let timeline = Timeline::with(settings(), |kind| kind.rate(3, MINUTE), succeeds).await;
        timeline.schedule(task("early")).await;
        for _ in 0..7 {
            timeline.schedule(task("late").delay(50 * SECOND)).await;
        }
        assert_eq!(timeline.starts_in(HOUR).await, [0, 50, 50, 60, 110, 110, 120, 170]);
    });
}

#[test]
fn retries_count_towards_the_rate() {
    paused(async {
        let timeline = Timeline::with(settings(), |kind| kind.rate(2, MINUTE), retries).await;
        timeline.schedule(task("a").backoff(eagerly(5))).await;
        assert_eq!(timeline.starts_in(HOUR).await, [0, 0, 60, 60, 120]);
    });
}

#[test]
fn a_rate_does_not_wait_out_a_clock_that_was_set_back() {
    paused(async {
        let timeline = Timeline::with(settings(), |kind| kind.rate(1, MINUTE), succeeds).await;
        timeline.schedule(task("a")).await;
        timeline.run_until_idle().await;
        timeline.set_time(timeline.now() - DAY);
        timeline.schedule(task("b")).await;
        assert_eq!(timeline.starts_in(MINUTE).await, [0, 0]);
    });
}

#[test]
fn the_quota_comes_back_after_its_period() {
    paused(async {
        let driver = TestDriver::with_settings(settings().expedited_quota(2, MINUTE)).await;
        let expedite = || driver.scheduler().schedule(task("a").expedited(OutOfQuota::Refuse));
        expedite().await.unwrap();
        driver.advance(20 * SECOND).await;
        expedite().await.unwrap();
        assert_fails(expedite().await, Kind::OutOfQuota, "another 40s");
        driver.advance(40 * SECOND).await;
        expedite().await.unwrap();
        assert_fails(expedite().await, Kind::OutOfQuota, "another 20s");
    });
}

#[test]
fn finished_work_is_kept_for_a_day() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.schedule(task("done")).await;
        timeline.schedule(echo("has no worker")).await;
        timeline.advance(DAY - SECOND).await;
        assert_eq!(states(timeline.scheduler()).await, [Succeeded, Pending]);
        timeline.advance(HOUR + 2 * SECOND).await;
        assert_eq!(states(timeline.scheduler()).await, [Pending]);
    });
}

#[test]
fn retention_can_be_short_or_for_good() {
    paused(async {
        for (retention, left) in [(MINUTE, 0), (Duration::MAX, 1_100)] {
            let (driver, _) = driven(settings().retention(retention)).await;
            driver.scheduler().schedule_all((0..1_100).map(echo)).await.unwrap();
            driver.advance(retention.min(2 * DAY) + 10 * SECOND).await;
            assert_eq!(states(driver.scheduler()).await.len(), left);
        }
    });
}

#[test]
fn work_is_rescued_when_the_lease_ends_and_not_before() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let scheduler = store.open_with(Scheduler::builder()).await;
        scheduler.schedule(task("a")).await.unwrap();
        let died =
            "INSERT INTO workhive_nodes SELECT 7, created_at + 95000000, '{}' FROM workhive_work;
                    UPDATE workhive_work SET state = 3, node = 7, token = 1, attempt = 1";
        store.sql(died).await;
        let began = Instant::now();
        Attempts::start(&scheduler).await.next("a").await;
        assert_eq!(began.elapsed().as_secs(), 100, "the first heartbeat after the lease");
    });
}

#[test]
fn a_jump_of_the_clock_does_not_make_live_processes_rescue_each_other() {
    paused(async {
        let (store, clock) = (SqliteFile::fresh().await, TestDriver::new().await);
        let (scheduler, mut attempts) = store.started_with(Scheduler::builder()).await;
        let work = scheduler.schedule(task("a")).await.unwrap();
        let attempt = attempts.next("a").await;
        sleep(5 * SECOND).await;
        let (_rival, mut rivals_attempts) = store.started_with(Scheduler::builder()).await;
        sleep(SECOND).await;

        clock.set_time(clock.now() + 7 * DAY);
        sleep(2 * MINUTE).await;
        assert_eq!((attempt.check(), work.info().await.unwrap().attempt()), (Ok(()), 1));
        rivals_attempts.assert_empty();
    });
}

#[test]
fn a_short_lease_is_renewed_within_a_heartbeat_of_an_outages_end() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (scheduler, _) = store.started_with(Scheduler::builder().lease(SHORT_LEASE)).await;
        for _ in 0..5 {
            store.sql("ALTER TABLE workhive_nodes RENAME TO away").await;
            sleep(20 * SECOND).await;
            store.sql("ALTER TABLE away RENAME TO workhive_nodes").await;
            let back = Instant::now();
            round_trip(&scheduler).await;
            assert!(back.elapsed() <= SHORT_LEASE / 3, "{:?}", back.elapsed());
        }
    });
}

#[test]
fn a_chain_is_awaited_to_its_end_though_a_part_is_pruned_meanwhile() {
    paused(async {
        let timeline =
            Timeline::with(Scheduler::builder().retention(HOUR), |it| it, succeeds).await;
        let chain = Chain::combine([task("slow").delay(3 * HOUR), task("quick").delay(MINUTE)]);
        let chain = timeline.schedule(chain).await;
        let (finished, ()) = tokio::join!(chain.finished(), timeline.advance(3 * HOUR));
        finished.unwrap();
        assert_eq!(states(timeline.scheduler()).await, [Succeeded]);
    });
}

#[test]
fn ephemeral_work_in_memory_keeps_its_name_for_longer_than_a_lease() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let request = || task("a").delay(DAY).ephemeral().unique("name", Existing::Keep);
        timeline.schedule(request()).await;
        timeline.advance(HOUR).await;
        assert_eq!(timeline.schedule(request()).await.placement(), Some(Placement::Kept));
    });
}

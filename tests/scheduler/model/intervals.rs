//! When work with an interval runs, under paused time.

use std::sync::atomic::{AtomicBool, Ordering};

use tokio::time::sleep;
use workhive::Hive;

use crate::support::*;

fn hourly() -> WorkRequest<Task, Periodic> {
    WorkRequest::every(tick(), HOUR)
}

fn jobs_done() -> u64 {
    Hive::current().snapshot().iter().map(|worker| worker.jobs_done()).sum()
}

#[test]
fn a_week_of_hourly_work_that_retries_in_each_cycle_keeps_to_the_grid() {
    paused(async {
        let timeline = Timeline::new(async |cx| {
            sleep(7 * SECOND).await;
            if cx.attempt() < 3 { retries(cx).await } else { Ok(()) }
        })
        .await;
        timeline.schedule(hourly()).await;
        let cycle = |hour: u64| [0, 37, 104].map(|second| hour * 3600 + second);
        assert_eq!(
            timeline.starts_in(7 * DAY - MINUTE).await,
            Vec::from_iter((0..168).flat_map(cycle))
        );
    });
}

#[test]
fn flex_and_a_delay_shift_the_whole_grid() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline
            .schedule(WorkRequest::every_with_flex(tick(), MINUTE, 10 * SECOND).delay(SECOND))
            .await;
        assert_eq!(timeline.starts_in(3 * MINUTE).await, [51, 111, 171]);
    });
}

#[test]
fn the_cycles_that_fall_due_during_a_run_merge_into_one() {
    paused(async {
        let timeline = Timeline::new(async |_| {
            static IS_FIRST: AtomicBool = AtomicBool::new(true);
            if IS_FIRST.swap(false, Ordering::Relaxed) {
                sleep(210 * SECOND).await;
            }
            Ok(())
        })
        .await;
        timeline.schedule(WorkRequest::every(tick(), MINUTE)).await;
        assert_eq!(timeline.starts_in(5 * MINUTE).await, [0, 210, 240, 300]);
    });
}

#[test]
fn the_cycles_missed_for_a_constraint_merge_into_one() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.schedule(hourly().constraints(Constraints::new().charging())).await;
        assert_eq!(timeline.starts_in(150 * MINUTE).await, [0; 0]);
        timeline.scheduler().override_constraint(Constraint::Charging, Override::Met);
        assert_eq!(timeline.starts_in(HOUR).await, [9_000, 10_800]);
    });
}

#[test]
fn a_backoff_never_holds_up_the_next_cycle() {
    paused(async {
        let timeline = Timeline::new(retries).await;
        timeline.schedule(hourly().backoff(Backoff::linear(25 * MINUTE))).await;
        assert_eq!(timeline.starts_in(2 * HOUR).await, [0, 1_500, 3_600, 5_100, 7_200]);
    });
}

#[test]
fn a_jump_of_a_week_gives_one_run_and_no_spinning() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.schedule(hourly()).await;
        timeline.schedule(WorkRequest::cron(tick(), "@daily", "UTC")).await;
        assert_eq!(timeline.starts_in(MINUTE).await, [0]);

        let before = jobs_done();
        timeline.set_time(timeline.now() + 7 * DAY);
        assert_eq!(timeline.starts_in(HOUR).await, [60, 60, 3_600]);
        assert!(jobs_done() - before < 100, "{} jobs", jobs_done() - before);
    });
}

#[test]
fn a_clock_that_is_set_back_repeats_no_run() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.schedule(hourly()).await;
        assert_eq!(timeline.starts_in(HOUR).await, [0, 3_600]);
        timeline.set_time(timeline.now() - 2 * HOUR);
        assert_eq!(timeline.starts_in(3 * HOUR).await, [4 * 3_600]);
    });
}

#[test]
fn an_update_counts_a_new_interval_from_the_last_run() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let every = |interval| {
            let request = WorkRequest::every(tick(), interval);
            timeline.schedule(request.unique("tick", ExistingPeriodic::Update))
        };
        every(MINUTE).await;
        assert_eq!(timeline.starts_in(70 * SECOND).await, [0, 60]);
        every(MINUTE).await;
        assert_eq!(timeline.starts_in(MINUTE).await, [120]);
        every(100 * SECOND).await;
        assert_eq!(timeline.starts_in(200 * SECOND).await, [220, 320]);
    });
}

#[test]
fn waiting_work_costs_an_idle_scheduler_nothing() {
    paused(async {
        let timeline = Timeline::with(settings(), |kind| kind.rate(1, DAY), succeeds).await;
        let unmet = task("c").constraints(Constraints::new().condition("never"));
        let waiting = [task("a"), task("over the rate"), task("b").delay(DAY), unmet];
        timeline.scheduler().schedule_all(waiting).await.unwrap();
        timeline.advance(SECOND).await;
        workhive::testing::settle().await;
        let before = jobs_done();
        sleep(30 * MINUTE).await;
        assert_eq!(jobs_done(), before);
    });
}

#[test]
fn a_bad_interval_or_flex_is_refused() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        for (interval, flex, cause) in [
            (Duration::ZERO, Duration::ZERO, "at least 1 ms, but it is 0ns"),
            (MILLISECOND / 2, MILLISECOND / 2, "at least 1 ms"),
            (HOUR, Duration::ZERO, "the flex, 0ns"),
            (MINUTE, HOUR, "at most the interval"),
        ] {
            let request = WorkRequest::every_with_flex(tick(), interval, flex);
            assert_fails(scheduler.schedule(request).await, Kind::Invalid, cause);
        }
        let request = task("a").timeout(Duration::ZERO);
        assert_fails(scheduler.schedule(request).await, Kind::Invalid, "time-out");
        assert_eq!(states(&scheduler).await, []);
    });
}

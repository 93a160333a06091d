//! The timing of snoozes, deadlines, debounced work and updated schedules, under paused time.

use std::sync::atomic::{AtomicBool, Ordering};

use tokio::time::sleep;
use workhive::testing::TestContext;

use crate::support::*;

fn every(interval: Duration) -> WorkRequest<Task, Periodic> {
    WorkRequest::every(tick(), interval).unique("tick", ExistingPeriodic::Update)
}

/// A timeline whose first attempt ends with `error`, and whose later attempts succeed.
async fn first_ending_with(error: WorkError) -> Timeline {
    let is_first = AtomicBool::new(true);
    Timeline::new(move |_| {
        let is_first = is_first.swap(false, Ordering::Relaxed);
        std::future::ready(if is_first { Err(error.clone()) } else { Ok(()) })
    })
    .await
}

fn own_delays(delay: Duration) -> [WorkError; 2] {
    [WorkError::snooze(delay), WorkError::retry_after(delay, "rate limited")]
}

#[test]
fn retry_after_an_hour_gives_one_run_in_that_hour_even_on_the_last_attempt() {
    paused(async {
        for attempts in [1, 10] {
            let timeline =
                Timeline::new(async |_| Err(WorkError::retry_after(HOUR, "rate limited"))).await;
            timeline.schedule(every(MINUTE).backoff(eagerly(attempts))).await;
            assert_eq!(timeline.starts_in(150 * MINUTE).await, [0, 3_600, 7_200]);
        }
    });
}

#[test]
fn periodic_work_returns_to_its_grid_after_its_own_delay() {
    paused(async {
        for error in own_delays(150 * SECOND) {
            let timeline = first_ending_with(error).await;
            let work = timeline.schedule(every(MINUTE)).await;
            assert_eq!(timeline.starts_in(4 * MINUTE).await, [0, 150, 180, 240]);
            assert_eq!(work.info().await.unwrap().snoozes(), 0);
        }
    });
}

#[test]
fn an_update_does_not_shorten_the_works_own_delay() {
    paused(async {
        for error in own_delays(HOUR) {
            let timeline = first_ending_with(error).await;
            timeline.schedule(every(DAY)).await;
            assert_eq!(timeline.starts_in(SECOND).await, [0]);
            timeline.schedule(every(MINUTE)).await;
            assert_eq!(timeline.starts_in(HOUR + MINUTE).await, [3_600, 3_660]);
        }
    });
}

#[test]
fn a_backoff_does_not_hold_up_an_updated_schedule() {
    paused(async {
        let timeline = first_ending_with(WorkError::retry("not yet")).await;
        timeline.schedule(every(30 * DAY).backoff(Backoff::linear(4 * HOUR))).await;
        assert_eq!(timeline.starts_in(SECOND).await, [0]);
        timeline.schedule(every(5 * MINUTE)).await;
        assert_eq!(timeline.starts_in(10 * MINUTE).await, [300, 600]);
    });
}

#[test]
fn a_cron_line_that_is_set_during_a_run_still_waits_for_its_start() {
    paused(async {
        let timeline = Timeline::new(async |_| {
            sleep(MINUTE).await;
            Ok(())
        })
        .await;
        timeline.run_until_running(timeline.schedule(every(DAY)).await.id()).await;
        let hourly = WorkRequest::cron(tick(), "@hourly", "UTC").delay(150 * MINUTE);
        timeline.schedule(hourly.unique("tick", ExistingPeriodic::Update)).await;
        assert_eq!(timeline.starts_in(210 * MINUTE).await, [0, 10_800]);
    });
}

#[test]
fn retries_and_snoozes_end_at_the_deadline() {
    paused(async {
        for error in own_delays(40 * SECOND) {
            let timeline = Timeline::new(move |_| std::future::ready(Err(error.clone()))).await;
            let request = task("a").expires_after(2 * MINUTE).expires_at(timeline.now() + HOUR);
            let work = timeline.schedule(request).await;
            assert_eq!(timeline.starts_in(DAY / 2).await, [0, 40, 80]);
            let info = work.info().await.unwrap();
            assert_eq!(info.finished_at(), Some(info.scheduled_at() + 2 * MINUTE));
        }
    });
}

#[test]
fn work_expires_when_the_clock_jumps_past_its_deadline() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let due = timeline.schedule(task("a").delay(HOUR).expires_after(2 * HOUR)).await;
        let unregistered = timeline.schedule(echo(1).expires_after(2 * HOUR)).await;
        timeline.run_until_idle().await;
        timeline.set_time(timeline.now() + DAY);
        let jumped_at = timeline.now();
        assert_fails(due.output().await, Kind::Expired, "its deadline");
        assert_fails(unregistered.output().await, Kind::Expired, "its deadline");
        assert_eq!((timeline.now(), timeline.starts_in(HOUR).await), (jumped_at, vec![]));
    });
}

#[test]
fn periodic_work_runs_only_the_cycles_that_can_begin_in_time() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let request = every(HOUR).constraints(Constraints::new().charging());
        let request = request.expires_after(10 * MINUTE).expires_at(timeline.now() + 270 * MINUTE);
        let work = timeline.schedule(request).await;
        assert_eq!(timeline.starts_in(90 * MINUTE).await, [0; 0]);
        timeline.scheduler().override_constraint(Constraint::Charging, Override::Met);
        assert_eq!(timeline.starts_in(12 * HOUR).await, [7_200, 10_800, 14_400]);
        assert_eq!(state(&work).await, Cancelled);

        timeline.scheduler().retry(work.id()).await.unwrap();
        assert_eq!(timeline.starts_in(HOUR).await, [48_600, 50_400]);
    });
}

#[test]
fn after_an_outage_only_a_cycle_that_is_still_in_time_runs() {
    paused(async {
        for (outage, first_start) in [(3 * HOUR + 5 * MINUTE, 0), (3 * HOUR + 20 * MINUTE, 2_400)] {
            let timeline = Timeline::new(succeeds).await;
            timeline.schedule(every(HOUR).expires_after(10 * MINUTE)).await;
            timeline.set_time(timeline.now() + outage);
            assert_eq!(timeline.starts_in(45 * MINUTE).await, [first_start]);
        }
    });
}

#[test]
fn an_update_adds_and_removes_a_deadline() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let end = timeline.now() + 90 * SECOND;
        timeline.schedule(every(MINUTE).expires_at(end)).await;
        timeline.schedule(every(MINUTE)).await;
        assert_eq!(timeline.starts_in(2 * MINUTE).await, [0, 60, 120]);
        timeline.schedule(every(MINUTE).expires_at(end + 2 * MINUTE)).await;
        assert_eq!(timeline.starts_in(HOUR).await, [180]);
    });
}

#[test]
fn debounced_work_starts_after_a_pause_or_at_its_longest_wait() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let mut starts = Vec::new();
        // A request every 7 seconds, of which the last is at 77.
        for _ in 0..12 {
            timeline.schedule(task("a").debounce("name", 10 * SECOND, MINUTE)).await;
            starts.extend(timeline.starts_in(7 * SECOND).await);
        }
        starts.extend(timeline.starts_in(HOUR).await);
        assert_eq!(starts, [60, 87]);
    });
}

#[test]
fn debounced_work_takes_the_deadline_of_the_newest_request() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let request = || task("a").debounce("name", MINUTE, HOUR);
        timeline.schedule(request().expires_after(SECOND)).await;
        timeline.schedule(request()).await;
        assert_eq!(timeline.starts_in(HOUR).await, [60]);
        timeline.schedule(request()).await;
        timeline.schedule(request().expires_after(SECOND)).await;
        assert_eq!(timeline.starts_in(HOUR).await, [0; 0]);
    });
}

#[test]
fn a_worker_alone_can_be_tested_for_its_snooze() {
    let poll = |cx: &WorkContext| match cx.snoozes() {
        0..10 => WorkError::snooze(MINUTE),
        _ => WorkError::fail("the report never came"),
    };
    assert_eq!(poll(&TestContext::new()).snooze_delay(), Some(MINUTE));
    assert_eq!(poll(&TestContext::builder().snoozes(10).build()).snooze_delay(), None);
}

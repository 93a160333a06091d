//! When retries and time-outs come, under paused time.

use tokio::time::sleep;

use crate::support::*;

async fn starts_with(backoff: Backoff) -> Vec<u64> {
    let timeline = Timeline::new(retries).await;
    let work = timeline.schedule(task("a").backoff(backoff)).await;
    let starts = timeline.starts_in(DAY).await;
    assert_eq!(state(&work).await, Failed);
    starts
}

fn gaps(starts: &[u64]) -> Vec<u64> {
    starts.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[test]
fn the_default_doubles_from_thirty_seconds_for_ten_attempts() {
    paused(async {
        let starts = starts_with(Backoff::default()).await;
        assert_eq!(gaps(&starts), [30, 60, 120, 240, 480, 960, 1920, 3840, 7680]);
    });
}

#[test]
fn the_default_cap_is_five_hours() {
    paused(async {
        let starts = starts_with(Backoff::exponential(2 * HOUR).max_attempts(5)).await;
        assert_eq!(gaps(&starts), [2, 4, 5, 5].map(|hours| hours * 3600));
    });
}

#[test]
fn linear_backoff_adds_its_base_up_to_the_cap() {
    paused(async {
        let backoff = Backoff::linear(10 * SECOND).cap(35 * SECOND).max_attempts(6);
        assert_eq!(gaps(&starts_with(backoff).await), [10, 20, 30, 35, 35]);
    });
}

#[test]
fn jitter_shortens_each_wait_by_up_to_its_fraction() {
    paused(async {
        let backoff = Backoff::linear(100 * SECOND).cap(100 * SECOND).jitter(0.5).max_attempts(40);
        let gaps = gaps(&starts_with(backoff).await);
        assert!(gaps.iter().all(|gap| (50..=100).contains(gap)), "{gaps:?}");
        assert!(gaps.iter().any(|gap| gap.abs_diff(gaps[0]) > 1), "{gaps:?}");
    });
}

#[test]
fn a_delay_that_the_work_names_replaces_the_backoff() {
    paused(async {
        let timeline =
            Timeline::new(async |_| Err(WorkError::retry_after(7 * SECOND, "busy"))).await;
        timeline.schedule(task("a").backoff(Backoff::linear(HOUR).max_attempts(3))).await;
        assert_eq!(timeline.starts_in(DAY).await, [0, 7, 14]);
    });
}

#[test]
fn an_attempt_times_out_after_ten_minutes_and_a_grace_of_five_seconds() {
    paused(async {
        let timeline = Timeline::new(|_| std::future::pending()).await;
        let work = timeline.schedule(task("a").backoff(eagerly(2))).await;
        assert_eq!(timeline.starts_in(HOUR).await, [0, 605]);
        assert_fails(work.output().await, Kind::Failed, "timed out after 600s");
    });
}

#[test]
fn long_running_work_has_no_time_out() {
    paused(async {
        let timeline = Timeline::new(async |cx| {
            sleep(3 * DAY).await;
            Ok(cx.check()?)
        })
        .await;
        let work = timeline.schedule(task("a").long_running()).await;
        assert_eq!(timeline.starts_in(SECOND).await, [0]);
        assert_eq!(state(&work).await, Succeeded);
    });
}

#[test]
fn a_delay_and_a_time_both_hold() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline
            .schedule(task("delay").delay(2 * MINUTE).not_before(timeline.now() + MINUTE))
            .await;
        timeline.schedule(task("time").delay(MINUTE).not_before(timeline.now() + 3 * MINUTE)).await;
        timeline.schedule(task("past").not_before(UNIX_EPOCH - DAY)).await;
        assert_eq!(timeline.starts_in(DAY).await, [0, 120, 180]);
    });
}

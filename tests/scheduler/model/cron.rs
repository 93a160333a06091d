//! Cron expressions: their spellings, and their runs across clock changes.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::support::*;

/// The local times at which `expression` runs in Berlin, in the `span` after `from`.
async fn runs_in_berlin(expression: &str, from: &str, span: Duration) -> Vec<String> {
    let timeline = Timeline::new(succeeds).await;
    timeline.set_time(time(from));
    timeline.schedule(WorkRequest::cron(tick(), expression, "Europe/Berlin")).await;
    let berlin = TimeZone::get("Europe/Berlin").unwrap();
    let local = |second: u64| {
        let at =
            Timestamp::from_second(from.parse::<Timestamp>().unwrap().as_second() + second as i64)
                .unwrap();
        at.to_zoned_datetime(berlin.clone()).strftime("%d %H:%M%z").to_string()
    };
    timeline.starts_in(span).await.into_iter().map(local).collect()
}

#[test]
fn a_time_that_the_spring_change_skips_runs_once_after_the_gap() {
    paused(async {
        let runs = runs_in_berlin("30 2 * * *", "2027-03-27T00:00+01", 3 * DAY).await;
        assert_eq!(runs, ["27 02:30+0100", "28 03:00+0200", "29 02:30+0200"]);
    });
}

#[test]
fn a_time_that_the_autumn_change_repeats_runs_once() {
    paused(async {
        let runs = runs_in_berlin("30 2 * * *", "2027-10-30T00:00+02", 3 * DAY).await;
        assert_eq!(runs, ["30 02:30+0200", "31 02:30+0200", "01 02:30+0100"]);
    });
}

#[test]
fn hourly_work_runs_in_both_passes_of_a_repeated_hour() {
    paused(async {
        let runs = runs_in_berlin("30 * * * *", "2027-10-31T01:00+02", 4 * HOUR).await;
        assert_eq!(runs, ["31 01:30+0200", "31 02:30+0200", "31 02:30+0100", "31 03:30+0100"]);
    });
}

#[test]
fn hourly_work_has_no_extra_run_for_a_skipped_hour() {
    paused(async {
        let runs = runs_in_berlin("30 * * * *", "2027-03-28T01:00+01", 2 * HOUR).await;
        assert_eq!(runs, ["28 01:30+0100", "28 03:30+0200"]);
    });
}

#[test]
fn a_run_that_is_late_into_the_repeated_hour_is_not_repeated() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.set_time(time("2027-10-31T02:00+02"));
        timeline.schedule(WorkRequest::cron(tick(), "30 2 * * *", "Europe/Berlin")).await;
        timeline.set_time(time("2027-10-31T02:10+01"));
        assert_eq!(timeline.starts_in(12 * HOUR).await, [0]);
    });
}

#[test]
fn ordinary_spellings_work() {
    paused(async {
        // It is midnight on Friday, 1 January 2027.
        let timeline = Timeline::new(succeeds).await;
        for (expression, zone, due) in [
            ("30 2 * * *", "UTC", "2027-01-01T02:30Z"),
            ("15 30 2 * * *", "utc", "2027-01-01T02:30:15Z"),
            ("  30\t2  * * *\n", " europe/berlin ", "2027-01-01T01:30Z"),
            ("*/20 * * * *", "UTC", "2027-01-01T00:20Z"),
            ("5/20 * * * *", "UTC", "2027-01-01T00:05Z"),
            ("05 09 * * *", "Asia/Kolkata", "2027-01-01T03:35Z"),
            ("0 9 * * mon", "UTC", "2027-01-04T09:00Z"),
            ("0 9 * * Mon-Thu", "UTC", "2027-01-04T09:00Z"),
            ("0 9 * * SAT-SUN", "UTC", "2027-01-02T09:00Z"),
            ("0 9 * * wednesday,Thursday", "UTC", "2027-01-06T09:00Z"),
            ("0 9 * * 0", "UTC", "2027-01-03T09:00Z"),
            ("0 9 * * 7", "UTC", "2027-01-03T09:00Z"),
            ("0 0 9 ? * MON", "UTC", "2027-01-04T09:00Z"),
            ("0 9 13 * tue", "UTC", "2027-01-05T09:00Z"),
            ("0 0 1 jul *", "UTC", "2027-07-01T00:00Z"),
            ("0 0 1 March,may *", "UTC", "2027-03-01T00:00Z"),
            ("0 0 29 FEB *", "UTC", "2028-02-29T00:00Z"),
            ("0 0 L * *", "UTC", "2027-01-31T00:00Z"),
            ("@hourly", "UTC", "2027-01-01T01:00Z"),
            ("@daily", "UTC", "2027-01-02T00:00Z"),
            ("@Midnight", "UTC", "2027-01-02T00:00Z"),
            ("@weekly", "UTC", "2027-01-03T00:00Z"),
            ("@monthly", "UTC", "2027-02-01T00:00Z"),
            ("@YEARLY", "UTC", "2028-01-01T00:00Z"),
            ("@annually", "UTC", "2028-01-01T00:00Z"),
        ] {
            let work = timeline.schedule(WorkRequest::cron(tick(), expression, zone)).await;
            assert_eq!(work.info().await.unwrap().next_run(), Some(time(due)), "{expression:?}");
        }
    });
}

#[test]
fn a_bad_expression_or_zone_is_refused_by_name() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let cron =
            |expression, zone| scheduler.schedule(WorkRequest::cron(tick(), expression, zone));
        let fields =
            ["", "* * * *", "* * * * * * *", "@reboot", "daily", "é * * * *", "* * \0 * *"];
        let values = ["60 * * * *", "* 24 * * *", "* * 0 * *", "*/0 * * * *", "* * * * funday"];
        for expression in fields.into_iter().chain(values) {
            assert_fails(
                cron(expression, "UTC").await,
                Kind::Invalid,
                &format!("{expression:?} is not valid"),
            );
        }
        assert_fails(cron("0 0 30 2 *", "UTC").await, Kind::Invalid, "matches no time");
        for zone in ["", "Berlin", "+02:00", "Europe"] {
            let cause = format!("{zone:?} is not known");
            assert_fails(cron("@daily", zone).await, Kind::Invalid, &cause);
        }
        assert_eq!(states(&scheduler).await, []);
    });
}

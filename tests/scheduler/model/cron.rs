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

#[test]
fn a_line_with_a_step_in_its_time_has_no_run_in_a_skipped_hour() {
    paused(async {
        let runs = runs_in_berlin("*/30 2 * * *", "2027-03-28T00:00+01", 2 * DAY).await;
        assert_eq!(runs, ["29 02:00+0200", "29 02:30+0200"]);
    });
}

#[test]
fn a_range_wraps_around() {
    for (line, days, expected) in [
        ("0 9 * * FRI-MON", 7, "01 09,02 09,03 09,04 09"),
        ("0 9 * * saturday–tuesday", 7, "02 09,03 09,04 09,05 09"),
        ("0 9 * * 6-0,3", 7, "02 09,03 09,06 09"),
        ("0 9 * * 7-1", 7, "03 09,04 09"),
        ("0 9 * * FRI-TUE/2", 7, "01 09,03 09,05 09"),
        ("0 22-2 * * *", 1, "01 01,01 02,01 22,01 23,02 00"),
        ("0 21-4/2 * * *", 1, "01 01,01 03,01 21,01 23"),
        ("0 9 30-2 * *", 31, "01 09,02 09,30 09,31 09"),
        ("0 9 15 NOV-FEB *", 100, "15 09,15 09"),
    ] {
        paused(async {
            // It is half past midnight on Friday, 1 January 2027.
            let runs = runs_in_berlin(line, "2027-01-01T00:30+01", days * DAY).await;
            assert_eq!(
                Vec::from_iter(runs.iter().map(|run| &run[..5])).join(","),
                expected,
                "{line}"
            );
        });
    }
}

#[test]
fn a_line_that_would_not_run_as_meant_is_refused_with_what_to_write() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let cron = |line| scheduler.schedule(WorkRequest::cron(tick(), line, "UTC"));
        for (line, advice) in [
            ("*/90 * * * *", "every 90 minutes; use `WorkRequest::every`"),
            ("*/120 * * * * *", "every 120 seconds"),
            ("0 0/36 * * *", "every 36 hours"),
            ("0 0 */45 * *", "every 45 days"),
            ("0 0 1 */18 *", "every 18 months"),
            ("0 0 * * */14", "every 14 weekdays"),
            ("* /5 * * * *", "write `*/5`"),
            ("0 9-17 /2 * * *", "write `9-17/2`"),
            ("*/ 5 * * * *", "has a space in it"),
            ("0 9 * * MON, WED", "has a space in it"),
            ("0 9 * * MON - FRI", "has a space in it"),
            ("@every 5m", "`WorkRequest::every`"),
            ("rate(5 minutes)", "`WorkRequest::every`"),
            ("CRON_TZ=Europe/Berlin 0 9 * * *", "the `zone`"),
            ("TZ=UTC @daily", "the `zone`"),
            ("0 9 * * * # mornings", "comment"),
            ("0 9 * * * root backup.sh", "year or command"),
        ] {
            assert_fails(cron(line).await, Kind::Invalid, advice);
        }
        for line in ["*/60 * * * *", "0 */24 * * *", "/5 * * * *", "0 /5 * * * *", "\"@daily\"\n"] {
            cron(line).await.unwrap();
        }
    });
}

#[test]
fn a_stored_line_runs_as_before_though_a_new_one_would_be_refused() {
    paused(async {
        let clock = TestDriver::new().await;
        clock.set_time(time("2027-01-01T00:30Z"));
        let store = SqliteFile::fresh().await;
        let scheduler = store.open_with(format_1::unhurried()).await;
        let work = WorkRequest::cron(tick(), "*/60 * * * *", "UTC");
        let work = scheduler.schedule(work).await.unwrap();
        store.sql("UPDATE workhive_work SET spec = replace(spec, '*/60', '*/90')").await;
        let (start, starts) = std::sync::mpsc::channel();
        let note = move |Task(_), _| std::future::ready(Ok(json!(start.send(()).is_ok())));
        scheduler.register_fn(note).unwrap();
        scheduler.start().await.unwrap();

        tokio::time::sleep(3 * HOUR).await;
        assert_eq!(starts.try_iter().count(), 3);
        assert_eq!(work.info().await.unwrap().next_run(), Some(time("2027-01-01T04:00Z")));
    });
}

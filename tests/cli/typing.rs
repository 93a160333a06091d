//! Arguments as people type them, right and wrong.

use std::time::{Duration, SystemTime};

use crate::support::*;

#[tokio::test]
async fn states_are_taken_in_any_case_and_by_other_words() {
    let store = Store::sqlite().with_failures(7).await;
    store.sql("UPDATE workhive_work SET state = id - 1").await;
    for (typed, expected) in [
        ("FAILED", &[6][..]),
        ("Canceled", &[7]),
        ("back-off, Backing off", &[2]),
        ("retrying,in_progress", &[4, 2]),
        (" success ", &[5]),
        ("unfinished", &[4, 3, 2, 1]),
    ] {
        assert_eq!(store.listed(&["--state", typed]), expected, "{typed:?}");
    }
    store.run("list --state waiting").fails(2, "the states are pending, running, backoff");
}

#[tokio::test]
async fn durations_are_taken_with_any_unit_and_never_guessed() {
    let store = Store::sqlite();
    let scheduler = store.open().await;
    let (minute, hour, day) = (60, 3_600, 86_400);
    for (typed, seconds) in [
        ("0", 0),
        ("90s", 90),
        ("5 min", 5 * minute),
        ("1h30m", 90 * minute),
        ("1.5H", 90 * minute),
        ("1 Hour, 5 minutes and 2 secs", hour + 5 * minute + 2),
        (" 2 days ", 2 * day),
        ("1w", 7 * day),
        ("PT15M", 15 * minute),
        ("01:30:00", 90 * minute),
    ] {
        let id =
            store.run_with(&["schedule", "a", "1", "--delay", typed]).ok().trim().parse().unwrap();
        let work = scheduler.info(id).await.unwrap();
        assert_eq!(
            work.next_run(),
            Some(work.scheduled_at() + Duration::from_secs(seconds)),
            "{typed:?}"
        );
    }
    for (typed, advice) in [
        ("30", "give a unit"),
        ("3M", "minutes or months"),
        ("2 months", "give days or weeks"),
        ("1,000s", "without commas"),
        ("5m ago", "negative"),
        ("soon", "such as 90s"),
        ("", "such as 90s"),
    ] {
        store.run_with(&["prune", "--older-than", typed]).fails(2, advice);
    }
}

#[tokio::test]
async fn times_are_in_the_system_s_zone_unless_they_say_otherwise() {
    let store = Store::sqlite().with_failures(1).await;
    // The work finished at 2001-09-09 01:46:40 UTC.
    store.sql("UPDATE workhive_work SET finished_at = 1000000000000000").await;
    let run = |since| {
        Ran::of(
            store.command(PROGRAM).env("TZ", "Europe/Berlin").args(["list", "--since", since]),
            "",
        )
    };
    for since in [
        "2001-09-09",
        "2001-09-09 03:46",
        "2001-09-09 03:46:40+02:00",
        "2001-09-09t01:46:40z",
        "2001-09-09 01:46 UTC",
    ] {
        assert_says(run(since).ok(), "2001-09-09 03:46:40+02:00");
    }
    for since in [
        "2001-09-09 03:47",
        "2001-09-09T01:46:41Z",
        "yesterday",
        "Today",
        "9:30",
        "-12h",
        "2 days ago",
    ] {
        assert_eq!(run(since).ok(), "", "{since:?}");
    }
    run("01/02/2001").fails(2, "such as 2027-01-31");
    run("9:30pm").fails(2, "24-hour clock");
    run("2001-10-28 02:30").fails(2, "the clocks change");
    store.run("list --since 1h --until 2h").fails(1, "not before --until");

    let an_hour_ago = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap() - HOUR;
    store.sql(&format!("UPDATE workhive_work SET finished_at = {}", an_hour_ago.as_micros())).await;
    let clock = |minutes: u64| {
        let minute_of_day = (an_hour_ago.as_secs() / 60 + minutes) % 1_440;
        format!("{}:{:02}", minute_of_day / 60, minute_of_day % 60)
    };
    assert_eq!(store.listed(&["--since", &clock(0)]), [1]);
    assert_eq!(store.listed(&["--since", &clock(1)]), [0; 0]);
    // That time is still to come today, so it means yesterday's.
    assert_eq!(store.listed(&["--since", &clock(180)]), [1]);
}

#[tokio::test]
async fn no_mistake_prints_a_password() {
    let store = Store::sqlite().with_failures(0).await;
    for url in [
        "postgres://me:hunter2@127.0.0.1/db",
        "me:a \"hunter2\"@b@127.0.0.1",
        "host=127.0.0.1 password=hunter2",
    ] {
        for args in [
            &[url][..],
            &["status", url],
            &["show", url],
            &["pause", url],
            &["list", "--state", url],
            &["schedule", url, "1"],
        ] {
            let ran = store.run_with(args);
            assert!(
                ran.status != Some(0) && !format!("{ran:?}").contains("hunter2"),
                "{args:?}: {ran:?}"
            );
        }
    }
    let mut help = store.command(PROGRAM);
    help.env("WORKHIVE_STORE", "postgres://me:hunter2@127.0.0.1/db")
        .env("WORKHIVE_CONSOLE_TOKEN", "hunter2");
    assert!(!Ran::of(help.args(["console", "--help"]), "").ok().contains("hunter2"));
}

#[test]
fn a_missing_store_is_asked_for_and_completions_need_none() {
    let run = |args: &[&str]| {
        Ran::of(Store::sqlite().command(PROGRAM).env_remove("WORKHIVE_STORE").args(args), "")
    };
    run(&["status"]).fails(1, "--store or WORKHIVE_STORE");
    for shell in ["bash", "zsh", "fish"] {
        let script = run(&["completions", shell]).ok();
        ["older-than", "unfinished"].iter().for_each(|word| assert_says(&script, word));
    }
}

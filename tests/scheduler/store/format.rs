//! A stored file of each format, with every kind of row, which every later version must run to its
//! end.
//!
//! The files and what is expected of them never change. With `WORKHIVE_WRITE_FIXTURE` set, a test
//! makes its file if that is missing.

use std::path::Path;
use std::sync::mpsc;

use crate::support::format_1::unhurried;
use crate::support::*;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1.db");
const WRITTEN_AT: &str = "2026-01-01T00:00Z";

async fn write_fixture() {
    let store = SqliteFile::fresh().await;
    let scheduler = store.open_with(unhurried()).await;
    let _running = format_1::store(&scheduler).await;
    store.connect().execute("VACUUM INTO ?1", [FIXTURE]).unwrap();
}

#[test]
fn a_file_of_format_1_opens_and_runs_to_its_end() {
    paused(async {
        let clock = TestDriver::new().await;
        if std::env::var_os("WORKHIVE_WRITE_FIXTURE").is_some() && !Path::new(FIXTURE).exists() {
            clock.set_time(time(WRITTEN_AT));
            write_fixture().await;
        }
        clock.set_time(time(WRITTEN_AT) + 2 * HOUR);
        let copy = SqliteFile::fresh().await;
        std::fs::write(copy.path(), std::fs::read(FIXTURE).unwrap()).unwrap();
        let scheduler = copy.open_with(unhurried()).await;
        format_1::check(&scheduler).await;
        assert_eq!(everything(&scheduler).await[10].scheduled_at(), time(WRITTEN_AT));
        let over_quota = scheduler.schedule(echo(1).expedited(OutOfQuota::Refuse)).await;
        assert_fails(over_quota, Kind::OutOfQuota, "another 79200s");
        check_how_it_runs(&scheduler).await;
    });
}

async fn check_how_it_runs(scheduler: &Scheduler) {
    let (began, (note, notes)) = (tokio::time::Instant::now(), mpsc::channel());
    let note_and_run = move |Task(name), cx: WorkContext| {
        let (minute, input) = (120 + began.elapsed().as_secs() / 60, cx.input::<Value>().unwrap());
        note.send(format!("{minute} {name}, attempt {}, input {input}", cx.attempt())).unwrap();
        async move { Ok(cx.checkpoint()?.unwrap_or(json!(name))) }
    };
    scheduler.register_fn(note_and_run).unwrap();
    format_1::start(scheduler).await;
    tokio::time::sleep(18 * HOUR).await;

    let mut runs: Vec<_> = notes.try_iter().collect();
    runs.sort();
    let expected = [
        "1140 flex, attempt 1, input null",
        "120 array, attempt 1, input [1,2,3]",
        "120 constrained, attempt 1, input null",
        "120 named, attempt 1, input 6",
        "120 overwriting, attempt 1, input 3",
        "120 running, attempt 2, input null",
        "180 backoff, attempt 2, input null",
        "240 delayed 🐝, attempt 1, input null",
        "300 appended, attempt 1, input \"first\"",
        "300 first, attempt 1, input null",
        "300 new, attempt 1, input \"appended\"",
        "390 cron, attempt 1, input null",
        "540 flex, attempt 1, input null",
    ];
    assert_eq!(runs, expected);
    let left = scheduler.scheduled().await.unwrap();
    assert_eq!(Vec::from_iter(left.iter().map(WorkInfo::is_periodic)), [true; 2]);
}

#[test]
fn a_file_of_format_2_opens_and_runs_to_its_end() {
    const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-2.db");

    in_real_time(async {
        if std::env::var_os("WORKHIVE_WRITE_FIXTURE").is_some() && !Path::new(FIXTURE).exists() {
            let store = SqliteFile::fresh().await;
            let scheduler = store.open_with(format_2::unhurried()).await;
            let _running = format_2::store(&scheduler).await;
            store.sql(format_2::HIDE_HOST).await;
            store.connect().execute("VACUUM INTO ?1", [FIXTURE]).unwrap();
        }
        let copy = SqliteFile::fresh().await;
        std::fs::write(copy.path(), std::fs::read(FIXTURE).unwrap()).unwrap();
        copy.sql(format_2::MAKE_DUE).await;
        format_2::check_and_run(&copy.open_with(format_2::unhurried()).await).await;
    });
}

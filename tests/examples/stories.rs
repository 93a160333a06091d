//! The examples that print a story and end, run as a user would run them.

use std::ffi::OsStr;
use std::process::{Command, Output};

use crate::common::assert_says;

fn run(example: &str, argument: Option<&OsStr>) -> Output {
    Command::new(crate::common::example::build(example)).args(argument).output().unwrap()
}

fn printed_by(run: Output) -> String {
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
    String::from_utf8(run.stdout).unwrap()
}

#[test]
fn the_supervision_example_restarts_both_children_and_stops_them_in_order() {
    let story = [
        "database: connected",
        "menu: tea for 3",
        "the cafe is open",
        "database: disconnected, because a job panicked: no price for soup",
        "menu: discarded, because its supervisor is restarting it",
        "database: connected",
        "menu: tea for 3",
        "the cafe is open again",
        "soup: Err(Panicked), cake: 5",
        "menu: discarded, because it was drained",
        "database: disconnected, because it was drained",
    ];
    assert_eq!(Vec::from_iter(printed_by(run("supervision", None)).lines()), story);
}

#[test]
fn the_shared_state_example_loses_no_deposit_and_no_line_of_its_log() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let printed = printed_by(run("shared_state", Some(file.path().as_ref())));
    let log = std::fs::read_to_string(file.path()).unwrap();
    let [day, night] = ["day fee of 1", "night fee of 2"].map(|fee| log.matches(fee).count());

    assert_eq!((day + night, log.lines().count()), (1000, 1002));
    assert_eq!(log.lines().last(), Some("the bank is closed"));
    assert_says(printed, &format!("+ {} in fees = 100000", day + 2 * night));
}

#[test]
fn the_shared_state_example_fails_if_it_cannot_open_its_log() {
    let folder = tempfile::tempdir().unwrap();
    let run = run("shared_state", Some(folder.path().join("missing/bank.log").as_ref()));
    assert!(!run.status.success());
    assert_says(String::from_utf8_lossy(&run.stderr), "bank.log");
}

#[test]
fn the_counter_example_adds_resets_and_drains() {
    let printed = printed_by(run("counter", None));
    assert!(printed.starts_with("40 + 2 = 42\nreset from 42\n"), "{printed}");
    assert_says(printed, "because it was drained");
}

#[test]
fn the_cache_example_queries_only_for_a_new_or_expired_key() {
    let story = [
        "database: query 1 is for tea",
        "100 callers at once: 3 euros",
        "from the cache: 3 euros",
        "database: query 2 is for soup",
        "a failed fetch: no price for soup",
        "database: query 3 is for tea",
        "after it has expired: 3 euros",
    ];
    assert_eq!(Vec::from_iter(printed_by(run("cache", None)).lines()), story);
}

#[test]
fn the_cache_example_fails_at_boot_if_its_backend_cannot_start() {
    let run = run("cache", Some("--offline".as_ref()));
    assert_eq!((run.status.code(), run.stdout.len()), (Some(1), 0));
    assert_says(String::from_utf8_lossy(&run.stderr), "the database is offline");
}

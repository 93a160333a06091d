//! The migration of a file of format 1: beside other writers, killed, and raced.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures::future::join_all;
use rusqlite::Connection;

use crate::common::eventually;
use crate::support::*;

/// The format 1 fixture, with enough further work to be migrated in several steps if `large`.
async fn of_format_1(store: &SqliteFile, large: bool) {
    std::fs::write(store.path(), include_bytes!("../../fixtures/format-1.db")).unwrap();
    store.connect().execute_batch("PRAGMA journal_mode = WAL").unwrap();
    // A process that starts must not prune the finished work.
    store.sql("UPDATE workhive_work SET finished_at = 1 << 55 WHERE state > 3").await;
    if large {
        store.sql(&bulk::backlog()).await;
    }
}

fn number(connection: &Connection, sql: &str) -> i64 {
    connection.query_row(sql, [], |row| row.get(0)).unwrap()
}

fn format(connection: &Connection) -> i64 {
    number(connection, "SELECT max(version) FROM workhive_migrations")
}

/// How many tables and indexes there are. Each step of a migration adds some.
fn objects(connection: &Connection) -> i64 {
    number(connection, "SELECT count(*) FROM sqlite_master WHERE type <> 'trigger'")
}

/// Checks that the store has the tables and indexes of a new one, and all its work.
async fn assert_whole(store: &SqliteFile, large: bool) {
    let fresh = SqliteFile::fresh().await;
    fresh.open().await;
    let [migrated, fresh] = [store, &fresh].map(SqliteFile::connect);
    let schema = |connection: &Connection| -> String {
        let sql = "SELECT group_concat(sql) FROM (SELECT sql FROM sqlite_master ORDER BY name)";
        connection.query_row(sql, [], |row| row.get(0)).unwrap()
    };
    assert_eq!((format(&migrated), schema(&migrated)), (format(&fresh), schema(&fresh)));
    let counts = store.open().await.counts(Query::all()).await.unwrap();
    assert_eq!(counts.total(), if large { 20_017 } else { 17 });
}

#[test]
fn a_small_file_is_migrated_whole_or_not_at_all() {
    with_file(async |store| {
        of_format_1(store, false).await;
        let refuse = "BEFORE INSERT ON workhive_migrations BEGIN SELECT raise(ABORT, 'no'); END";
        store.sql(&format!("CREATE TRIGGER refuse {refuse}")).await;
        let before = objects(&store.connect());
        assert_fails(Scheduler::open(store.path()).await, Kind::Store, ": no");
        assert_eq!(objects(&store.connect()), before);

        store.sql("DROP TRIGGER refuse").await;
        store.open().await;
        assert_whole(store, false).await;
    });
}

#[test]
fn other_writers_get_in_between_the_steps() {
    with_file(async |store| {
        of_format_1(store, true).await;
        let (writer, done) = (store.connect(), Arc::new(AtomicBool::new(false)));
        let (before, is_done) = (objects(&writer), done.clone());
        writer.busy_timeout(LIMIT).unwrap();
        let got_in = tokio::task::spawn_blocking(move || {
            let mut got_in = false;
            while !got_in && !is_done.load(SeqCst) {
                writer.execute_batch("BEGIN IMMEDIATE").unwrap();
                got_in = objects(&writer) > before && format(&writer) == 1;
                writer.execute_batch("COMMIT").unwrap();
                std::thread::sleep(5 * MILLISECOND);
            }
            got_in
        });
        store.open().await;
        done.store(true, SeqCst);
        assert!(got_in.await.unwrap());
        assert_whole(store, true).await;
    });
}

#[test]
fn a_migration_that_is_killed_after_any_step_is_finished_by_the_next() {
    with_file(async |store| {
        let fresh = SqliteFile::fresh().await;
        fresh.open().await;
        let all_objects = objects(&fresh.connect());
        of_format_1(store, true).await;
        // The last step never ends, so each child is killed with the migration unfinished.
        let endless = "SELECT sum(a.id) FROM workhive_work a, workhive_work b, workhive_work c";
        let stall = format!("BEFORE INSERT ON workhive_migrations BEGIN {endless}; END");
        store.sql(&format!("CREATE TRIGGER stall {stall}")).await;

        let connection = store.connect();
        while objects(&connection) < all_objects - 1 {
            let (before, child) = (objects(&connection), Process::spawn(store));
            eventually(async || objects(&connection) > before).await;
            child.kill().await;
            assert_eq!(format(&connection), 1);
        }
        // This child is killed inside the last step, whose write lock shows that it has come there.
        let child = Process::spawn(store);
        connection.busy_timeout(300 * MILLISECOND).unwrap();
        eventually(async || connection.execute_batch("BEGIN IMMEDIATE; COMMIT").is_err()).await;
        child.kill().await;
        assert_eq!(format(&connection), 1);

        store.sql("DROP TRIGGER stall").await;
        store.open().await;
        assert_whole(store, true).await;
    });
}

#[test]
fn processes_that_migrate_together_all_open_the_store() {
    with_file(async |_| {
        for large in [false, true] {
            let store = SqliteFile::fresh().await;
            of_format_1(&store, large).await;
            let racers = join_all((0..4).map(|_| Process::spawn(&store).started())).await;
            join_all(racers.into_iter().map(Process::kill)).await;
            assert_whole(&store, large).await;
        }
    });
}

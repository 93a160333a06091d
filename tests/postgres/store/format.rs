//! What all versions share: the tables of each format, the keys of locks and the text of
//! notifications.
//!
//! The dumps and what is expected of them never change. With `WORKHIVE_WRITE_FIXTURE` set, a test
//! makes its dump if that is missing.

use std::fs;
use std::path::Path;

use futures::join;
use sqlx::postgres::PgListener;

use crate::conformance::support::format_1::{self, unhurried};
use crate::conformance::support::*;
use crate::harness::{Cluster, Db, eventually, run};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1.sql");

/// The store that has the dump's schema name, on a server of its own.
fn only_store() -> (Cluster, Db) {
    let cluster = Cluster::new();
    let mut db = Db::on(&cluster);
    db.schema = "workhive".to_owned();
    (cluster, db)
}

fn dump(cluster: &Cluster, options: &str) -> String {
    let url = cluster.url();
    cluster.guard.run(&format!("pg_dump --no-owner --no-privileges {options} -f dump.sql {url}"));
    let dump = fs::read_to_string(cluster.guard.folder().join("dump.sql")).unwrap();
    // These lines differ each time, and an older `psql` does not know them.
    let is_key = |line: &&str| line.starts_with(r"\restrict") || line.starts_with(r"\unrestrict");
    dump.split_inclusive('\n').filter(|line| !is_key(line)).collect()
}

/// Loads a dump into a server of its own. Also gives the schema of a new store, to compare.
async fn restore(fixture: &str) -> (Cluster, Db, String) {
    let (cluster, db) = only_store();
    unhurried().open(&db.url).await.unwrap();
    let fresh = dump(&cluster, "--schema-only");
    db.execute("DROP SCHEMA @ CASCADE").await;

    cluster.guard.write("fixture.sql", &fs::read_to_string(fixture).unwrap());
    cluster.guard.run(&format!("psql -X -v ON_ERROR_STOP=1 -f fixture.sql {}", cluster.url()));
    (cluster, db, fresh)
}

async fn write_fixture() {
    let (cluster, db) = only_store();
    let scheduler = unhurried().open(&db.url).await.unwrap();
    let running = format_1::store(&scheduler).await;
    fs::write(FIXTURE, dump(&cluster, "")).unwrap();
    drop(running);
    scheduler.shutdown(HOUR).await.unwrap();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_dump_of_format_1_opens_and_runs_to_its_end() {
    run(async {
        if std::env::var_os("WORKHIVE_WRITE_FIXTURE").is_some() && !Path::new(FIXTURE).exists() {
            write_fixture().await;
        }
        let (cluster, db, fresh) = restore(FIXTURE).await;
        // The server's clock cannot be set. Making all work due has the dump run alike at any age.
        db.execute("UPDATE @.workhive_work SET run_at = 0").await;
        db.execute("UPDATE @.workhive_nodes SET lease_until = 0").await;
        let settings = unhurried().lease(3 * SECOND).expedited_quota(1, 1_000_000 * HOUR);
        let scheduler = settings.open(&db.url).await.unwrap();
        assert!(
            dump(&cluster, "--schema-only") == fresh,
            "the fixture's tables or functions differ from a new store's: a migration has changed"
        );

        format_1::check(&scheduler).await;
        let over_quota = scheduler.schedule(echo(1).expedited(OutOfQuota::Refuse)).await;
        assert_fails(over_quota, Kind::OutOfQuota, "is used up");
        check_how_it_runs(&scheduler, &db).await;
    });
}

async fn check_how_it_runs(scheduler: &Scheduler, db: &Db) {
    let mut attempts = Attempts::new();
    attempts.register(scheduler);
    format_1::start(scheduler).await;
    let expected = [
        "appended, attempt 1, input \"first\"",
        "array, attempt 1, input [1,2,3]",
        "backoff, attempt 2, input null",
        "constrained, attempt 1, input null",
        "cron, attempt 1, input null",
        "delayed 🐝, attempt 1, input null",
        "first, attempt 1, input null",
        "flex, attempt 1, input null",
        "named, attempt 1, input 6",
        "new, attempt 1, input \"appended\"",
        "overwriting, attempt 1, input 3",
        "running, attempt 2, input null",
    ];
    let mut runs = Vec::new();
    while runs.len() < expected.len() {
        let attempt = attempts.any().await;
        let input = attempt.input::<Value>().unwrap();
        runs.push(format!("{}, attempt {}, input {input}", attempt.name, attempt.attempt()));
        let output = attempt.checkpoint().unwrap().unwrap_or(json!(attempt.name));
        attempt.succeed(output);
    }
    runs.sort();
    assert_eq!(runs, expected);

    eventually(async || db.count("state = 3").await == 0).await;
    let left = scheduler.scheduled().await.unwrap();
    assert_eq!(Vec::from_iter(left.iter().map(WorkInfo::is_periodic)), [true; 2]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_dump_of_format_2_opens_and_runs_to_its_end() {
    const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-2.sql");
    let in_schema = |statements| format!("SET LOCAL search_path = @; {statements}");

    run(async {
        if std::env::var_os("WORKHIVE_WRITE_FIXTURE").is_some() && !Path::new(FIXTURE).exists() {
            let (cluster, db) = only_store();
            let scheduler = format_2::unhurried().open(&db.url).await.unwrap();
            let running = format_2::store(&scheduler).await;
            db.execute(&in_schema(format_2::HIDE_HOST)).await;
            fs::write(FIXTURE, dump(&cluster, "")).unwrap();
            drop(running);
            scheduler.shutdown(HOUR).await.unwrap();
        }
        let (cluster, db, fresh) = restore(FIXTURE).await;
        db.execute(&in_schema(format_2::MAKE_DUE)).await;
        let scheduler = format_2::unhurried().lease(3 * SECOND).open(&db.url).await.unwrap();
        assert!(dump(&cluster, "--schema-only") == fresh, "a migration has changed");
        format_2::check_and_run(&scheduler).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn locks_have_the_keys_of_format_1() {
    run(async {
        let db = Db::new();
        let migrations = format!("workhive migrations {}", db.schema);
        for key in [&*migrations, "@ name:it", "@ expedited", "@ kind:echo"] {
            let lock = format!("SELECT pg_advisory_xact_lock(hashtextextended('{key}', 0))");
            let holder = db.holding(&lock).await;
            let takes_every_lock = async {
                let scheduler = db.open().await;
                scheduler.register_fn(echoes).unwrap().concurrency(1);
                scheduler.start().await.unwrap();
                let request = echo(1).unique("it", Existing::Keep).expedited(OutOfQuota::Refuse);
                scheduler.schedule(request).await.unwrap().output().await.unwrap();
                scheduler.shutdown(HOUR).await.unwrap();
            };
            join!(takes_every_lock, async {
                db.until_blocked(1).await;
                holder.rollback().await.unwrap();
            });
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn notifications_have_the_text_of_format_1() {
    run(async {
        let db = Db::new();
        let mut listener = PgListener::connect_with(&db.pool).await.unwrap();
        listener.listen("workhive").await.unwrap();
        db.open().await.schedule_all([1, 2, 3].map(echo)).await.unwrap();
        loop {
            let notification = listener.recv().await.unwrap();
            if let Some(fields) = notification.payload().strip_suffix(&db.schema) {
                let (sender, rest) = fields.split_once(' ').unwrap();
                break assert_eq!((sender.parse::<u64>().is_ok(), rest), (true, "1 3 1 0 "));
            }
        }
    });
}

//! The migration of a store of format 1: beside other sessions, cut off, raced, and by other roles.

use futures::future::join_all;
use futures::join;
use sqlx::{Postgres, Transaction};

use crate::common::assert_says;
use crate::conformance::support::bulk;
use crate::harness::*;

pub(super) const FORMAT_1: &str = concat!(
    "CREATE TABLE workhive_migrations (version bigint PRIMARY KEY);
     INSERT INTO workhive_migrations VALUES (1);",
    include_str!("../../../src/scheduler/store/postgres/0001.sql")
);

const BUILDING: &str = "query LIKE 'CREATE%CONCURRENTLY%'";

async fn small_store(cluster: &Cluster) -> Db {
    let db = Db::on(cluster);
    db.execute(&format!("CREATE SCHEMA @; SET LOCAL search_path = @, pg_temp; {FORMAT_1}")).await;
    db
}

/// A store whose indexes are built concurrently. It needs a server of its own, since such a build
/// waits for the transactions of other tests.
async fn large_store(cluster: &Cluster) -> Db {
    let db = small_store(cluster).await;
    db.execute(&format!("SET LOCAL search_path = @; {}", bulk::backlog())).await;
    db
}

/// Writes a row, as a process of format 1 would.
async fn write(db: &Db) {
    db.execute(&format!("SET LOCAL search_path = @; {}", bulk::fill(1..=1, "'live'", "0"))).await;
}

/// A transaction with a snapshot and no lock, for which a concurrent build waits before it ends.
async fn old_snapshot(db: &Db) -> Transaction<'static, Postgres> {
    db.holding("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1").await
}

async fn until_a_build_waits(db: &Db) {
    let waiting = format!("{BUILDING} AND wait_event = 'virtualxid'");
    eventually(async || db.connections(&waiting).await > 0).await;
}

async fn format(db: &Db) -> i64 {
    db.value("SELECT max(version) FROM @.workhive_migrations").await
}

/// Checks that the store has the format, tables, valid indexes and functions of a new one.
async fn assert_whole(cluster: &Cluster, db: &Db) {
    let objects = "SELECT array_agg(name ORDER BY name) FROM (
                       SELECT concat_ws(' ', relname, relnatts, indisvalid) AS name
                       FROM pg_class LEFT JOIN pg_index ON indexrelid = oid
                       WHERE relnamespace = '@'::regnamespace
                       UNION ALL SELECT proname::text FROM pg_proc WHERE pronamespace = '@'::regnamespace
                       UNION ALL SELECT version::text FROM @.workhive_migrations) objects";
    let fresh = Db::on(cluster);
    fresh.open().await;
    assert_eq!(db.value::<Vec<String>>(objects).await, fresh.value::<Vec<String>>(objects).await);
    assert_works(&summing(db.open().await).await).await;
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_write_queues_behind_a_migration_that_waits_for_a_long_transaction() {
    run_logged(async |logs| {
        let db = small_store(Cluster::shared()).await;
        let backup = db.holding("SELECT FROM @.workhive_work").await;
        join!(db.open(), async {
            db.until_blocked(1).await;
            write(&db).await;
            assert_says(logs.line_with("cannot lock its tables").await, "another transaction");
            assert_eq!(format(&db).await, 1);
            backup.rollback().await.unwrap();
        });
        assert_whole(Cluster::shared(), &db).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn writes_go_on_and_other_processes_wait_while_an_index_is_built() {
    run_logged(async |logs| {
        let cluster = Cluster::new();
        let (db, pgbouncer) = (large_store(&cluster).await, PgBouncer::before(&cluster, ""));
        let snapshot = old_snapshot(&db).await;
        let latecomers = async {
            until_a_build_waits(&db).await;
            // From here on, only the build's own lock keeps the others out.
            db.execute("UPDATE @.workhive_formats SET reserved_until = 0").await;
            let pooled = db.builder().open(db.url_through(pgbouncer.port));
            join!(db.open(), pooled).1.unwrap();
        };
        let (builder, ..) = join!(db.builder().open_pool(db.pool_of(1)), latecomers, async {
            eventually(async || logs.lines_with("the migration waits").len() == 2).await;
            write(&db).await;
            assert_eq!((format(&db).await, db.connections(BUILDING).await), (1, 1));
            snapshot.rollback().await.unwrap();
        });
        builder.unwrap();
        assert_whole(&cluster, &db).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn processes_that_migrate_together_all_open_the_store() {
    run(async {
        let cluster = Cluster::new();
        let pgbouncer = PgBouncer::before(&cluster, "default_pool_size = 1");
        let stores =
            [small_store(&cluster).await, large_store(&cluster).await, large_store(&cluster).await];
        for (db, pooled) in stores.iter().zip([false, false, true]) {
            let url = if pooled { db.url_through(pgbouncer.port) } else { db.url.clone() };
            for opened in join_all((0..4).map(|_| db.builder().open(&url))).await {
                opened.unwrap();
            }
            assert_whole(&cluster, db).await;
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_migration_that_is_cut_off_at_any_step_is_finished_by_the_next() {
    run(async {
        let cluster = Cluster::new();
        let db = large_store(&cluster).await;
        let proxy = Proxy::before(&db).await;
        let cut_at = async |text| {
            let (opened, ()) = join!(db.builder().open(&proxy.url), proxy.trap(text, Fault::Cut));
            assert!(opened.is_err() && format(&db).await == 1, "at {text:?}");
        };
        cut_at(COMMIT).await;
        // The next process waits for this one's reservation to end.
        cut_at("CONCURRENTLY").await;

        let snapshot = old_snapshot(&db).await;
        let (opened, ()) = join!(db.builder().open(&db.url), async {
            until_a_build_waits(&db).await;
            db.cut(BUILDING).await;
        });
        assert_says(opened.unwrap_err(), "cannot create or migrate");
        snapshot.rollback().await.unwrap();
        assert_eq!(db.value::<i64>("SELECT count(*) FROM pg_index WHERE NOT indisvalid").await, 1);
        write(&db).await;

        let end_reservation = "UPDATE @.workhive_formats SET reserved_until = 0";
        db.execute(end_reservation).await;
        cut_at("INSERT INTO workhive_migrations").await;
        db.execute(end_reservation).await;
        db.open().await;
        assert_whole(&cluster, &db).await;
        assert_eq!(db.count("state = 0").await, 20_001);
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_roles_timeout_ends_a_build_only_behind_a_pooler_and_the_error_says_so() {
    run(async {
        let cluster = Cluster::new();
        let db = large_store(&cluster).await;
        let snapshot = old_snapshot(&db).await;
        db.execute("ALTER ROLE postgres SET lock_timeout = '20ms'").await;
        let pgbouncer = PgBouncer::before(&cluster, "");
        let error = db.builder().open(db.url_through(pgbouncer.port)).await.unwrap_err();
        assert_says(error, "open the store once on a direct connection");

        db.execute("UPDATE @.workhive_formats SET reserved_until = 0").await;
        join!(db.open(), async {
            let waited = format!(
                "{BUILDING} AND state = 'active' AND query_start < now() - interval '0.3 s'"
            );
            eventually(async || db.connections(&waited).await > 0).await;
            snapshot.rollback().await.unwrap();
        });
        assert_whole(&cluster, &db).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn roles_keep_what_they_could_do_and_gain_no_more() {
    run(async {
        let db = Db::on(Cluster::shared());
        let [owner, app, reader] =
            ["owner", "app", "reader"].map(|it| format!("{}_{it}", db.schema));
        db.execute(&format!(
            "CREATE ROLE {owner}; CREATE ROLE {app} LOGIN PASSWORD 'plain'; CREATE ROLE {reader};
             CREATE SCHEMA @ AUTHORIZATION {owner};
             SET LOCAL ROLE {owner}; SET LOCAL search_path = @, pg_temp; {FORMAT_1}
             REVOKE ALL ON ALL FUNCTIONS IN SCHEMA @ FROM PUBLIC;
             GRANT USAGE ON SCHEMA @ TO {app}, {reader};
             GRANT SELECT ON ALL TABLES IN SCHEMA @ TO {reader};
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA @ TO {app};
             GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA @ TO {app}"
        ))
        .await;
        let url = with_parameter(&db.url, &format!("user={app}&password=plain"));
        let error = db.builder().open(&url).await.unwrap_err();
        assert_says(error, &format!("open the store once as the role \"{owner}\""));

        // A superuser migrates, and would otherwise own what is new.
        db.open().await;
        assert_works(&summing(db.builder().open(&url).await.unwrap()).await).await;
        let unlike_the_old = format!(
            "SELECT array_agg(name::text) FROM (
                 SELECT relname AS name FROM pg_class
                 WHERE relnamespace = '@'::regnamespace AND relkind = 'r'
                   AND NOT (relowner = '{owner}'::regrole AND has_table_privilege('{app}', oid, 'DELETE')
                            AND has_table_privilege('{reader}', oid, 'SELECT')
                            AND NOT has_table_privilege('{reader}', oid, 'INSERT, UPDATE, DELETE'))
                 UNION ALL
                 SELECT proname FROM pg_proc
                 WHERE pronamespace = '@'::regnamespace
                   AND NOT (proowner = '{owner}'::regrole AND has_function_privilege('{app}', oid, 'EXECUTE')
                            AND NOT has_function_privilege('{reader}', oid, 'EXECUTE'))) objects"
        );
        assert_eq!(db.value::<Option<Vec<String>>>(&unlike_the_old).await, None);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_schema_with_any_name_is_migrated_even_after_it_was_renamed() {
    run(async {
        let cluster = Cluster::new();
        for mut db in [small_store(&cluster).await, large_store(&cluster).await] {
            let name = format!("{}; it's $1 $$ \\ --\n🐝", db.schema);
            db.execute(&format!("ALTER SCHEMA @ RENAME TO \"{name}\"")).await;
            db.schema = name;
            assert_works(&summing(db.open().await).await).await;
        }
    });
}

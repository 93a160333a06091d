//! Schemas, migrations and rights.

use workhive::scheduler::{Existing, Query, SchedulerErrorKind};

use crate::common::assert_says;
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn any_name_will_do_for_a_schema() {
    run(async {
        for odd in [
            "Mixed Case",
            "\"; SELECT 1; --",
            "it's $1 $$ \\",
            "@.a,b\n",
            "größe 🐝",
            &"x".repeat(42),
        ] {
            let mut db = Db::new();
            db.schema += odd;
            let (_runner, other) = (summing(db.open().await).await, db.open().await);
            assert_works(&other).await;
            let mut transaction = db.begin().await;
            let request = sum(1).tag("tag").unique("name", Existing::Keep);
            let work = other.schedule_in(&mut transaction, request).await.unwrap();
            transaction.commit().await.unwrap();
            work.output().await.unwrap();
            assert_eq!(other.query(Query::all().tag("tag")).await.unwrap().items().len(), 1);
            assert_eq!(db.count("state = 4").await, 5, "in {:?}", db.schema);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_name_that_the_server_would_not_keep_is_refused() {
    run(async {
        let db = Db::new();
        for (name, why) in [
            ("", "63"),
            (&"x".repeat(64), "63"),
            ("a\0b", "NUL"),
            ("$user", "$user"),
            ("pg_temp", "pg_"),
        ] {
            let error = db.builder().schema(name).open(&db.url).await.unwrap_err();
            assert_eq!(error.kind(), SchedulerErrorKind::Invalid, "{error}");
            assert_says(error.to_string().replacen(&format!("{name:?}"), "", 1), why);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn two_schemas_share_nothing() {
    run(async {
        let (one, other) = (Db::new(), Db::new());
        let request = sum(1).unique("name", Existing::Keep);
        let mut transaction = one.begin().await;
        one.open().await.schedule_in(&mut transaction, request.clone()).await.unwrap();

        let work = summing(other.open().await).await.schedule(request).await.unwrap();
        transaction.commit().await.unwrap();
        work.output().await.unwrap();
        assert_eq!((one.count("state = 0").await, other.count("TRUE").await), (1, 1));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_renamed_schema_runs_its_own_work_and_not_its_successors() {
    run(async {
        let (db, mut renamed) = (Db::new(), Db::new());
        renamed.schema += " Old";
        db.open().await.schedule(sum(1)).await.unwrap();
        db.execute(&format!("ALTER SCHEMA @ RENAME TO \"{}\"", renamed.schema)).await;
        db.open().await.schedule(sum(2)).await.unwrap();

        let _runner = summing(renamed.open().await).await;
        eventually(async || renamed.count("state = 4").await + db.count("state > 0").await > 0)
            .await;
        assert_eq!((renamed.count("output = '1'").await, db.count("state = 0").await), (1, 1));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_tables_can_live_beside_the_applications() {
    run(async {
        let db = Db::new();
        db.execute("CREATE SCHEMA @; CREATE TABLE @.work AS SELECT 7 AS number").await;
        assert_works(&summing(db.open().await).await).await;
        assert_eq!(db.value::<i32>("SELECT number FROM @.work").await, 7);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_newer_format_is_refused_and_left_untouched() {
    run(async {
        let db = Db::new();
        db.open().await.schedule(diamond()).await.unwrap();
        db.execute("INSERT INTO @.workhive_migrations VALUES (999); DROP TABLE @.workhive_nodes")
            .await;
        // A row's `xmin` changes with every write to it.
        let everything = "SELECT array_agg(xmin::text ORDER BY xmin::text) FROM (
                              SELECT xmin FROM pg_class WHERE relnamespace = '@'::regnamespace
                              UNION ALL SELECT xmin FROM @.workhive_migrations
                              UNION ALL SELECT xmin FROM @.workhive_work) rows";
        let before: Vec<String> = db.value(everything).await;

        let error = db.builder().open(&db.url).await.unwrap_err();
        assert_eq!(error.kind(), SchedulerErrorKind::NewerFormat);
        assert_says(error, "format 999");
        assert_eq!(db.value::<Vec<String>>(everything).await, before);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_migration_that_fails_leaves_nothing_behind() {
    run(async {
        let db = Db::new();
        db.execute("CREATE SCHEMA @; CREATE TABLE @.workhive_windows ()").await;
        assert_says(db.builder().open(&db.url).await.unwrap_err(), "workhive_windows");
        let tables = "SELECT count(*) FROM pg_class WHERE relnamespace = '@'::regnamespace";
        assert_eq!(db.value::<i64>(tables).await, 1);

        db.execute("DROP TABLE @.workhive_windows").await;
        assert_works(&summing(db.open().await).await).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_role_that_may_not_create_uses_a_store_that_exists() {
    run(async {
        let db = Db::on(Cluster::shared());
        let role = &db.schema;
        db.execute(&format!("CREATE ROLE {role} LOGIN PASSWORD 'plain'")).await;
        let url = with_parameter(&db.url, &format!("user={role}&password=plain"));
        let error = db.builder().open(&url).await.unwrap_err();
        assert_says(&error, "cannot create or migrate");
        assert_says(&error, "permission denied");

        db.open().await;
        db.execute(&format!(
            "GRANT USAGE ON SCHEMA @ TO {role};
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA @ TO {role}"
        ))
        .await;
        let scheduler = summing(db.builder().open(&url).await.unwrap()).await;
        assert_works(&scheduler).await;
        assert_eq!(scheduler.prune(std::time::Duration::ZERO).await.unwrap(), 4);
        scheduler.shutdown(HOUR).await.unwrap();

        let renamed = format!("{role}_renamed");
        db.execute(&format!("ALTER SCHEMA @ RENAME TO {renamed}")).await;
        assert_says(db.builder().schema(renamed).open(&url).await.unwrap_err(), "was renamed");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_that_cannot_be_written_is_refused() {
    run(async {
        let db = Db::new();
        db.open().await;
        let url = with_parameter(&db.url, "options[default_transaction_read_only]=on");
        assert_says(db.builder().open(url).await.unwrap_err(), "read-only");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_that_is_missing_or_cannot_hold_all_text_is_refused() {
    run(async {
        let db = Db::on(Cluster::shared());
        let url = with_parameter(&db.url, &format!("dbname={}", db.schema));
        assert_says(db.builder().open(&url).await.unwrap_err(), "does not exist");
        db.execute("CREATE DATABASE @ ENCODING LATIN1 TEMPLATE template0").await;
        assert_says(db.builder().open(&url).await.unwrap_err(), "LATIN1");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_stricter_default_isolation_is_not_used() {
    run(async {
        let db = Db::new();
        let url = with_parameter(&db.url, "options[default_transaction_isolation]=serializable");
        let scheduler = db.builder().open(url).await.unwrap();
        let check = "CHECK (current_setting('transaction_isolation') = 'read committed')";
        db.execute(&format!("ALTER TABLE @.workhive_work ADD {check}")).await;
        let work = summing(scheduler).await.schedule(sum(7)).await.unwrap();
        assert_eq!(work.output().await.unwrap(), 7);
    });
}

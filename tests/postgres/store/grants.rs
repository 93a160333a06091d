//! The grants in `docs/postgres.md`, where `PUBLIC` may not execute functions.

use std::time::Duration;

use workhive::scheduler::{Existing, OutOfQuota, Query, Scheduler, WorkError};

use super::migration::FORMAT_1;
use crate::common::assert_says;
use crate::harness::*;

const REVOKE: &str = "REVOKE ALL ON ALL FUNCTIONS IN SCHEMA @ FROM PUBLIC";

/// Makes a role with the grants that the docs give to the role `name`, and returns its URL.
async fn documented_role(db: &Db, name: &str) -> String {
    let role = format!("{}_{name}", db.schema);
    db.execute(&format!("CREATE ROLE {role} LOGIN PASSWORD 'plain'")).await;
    let lines = include_str!("../../../docs/postgres.md").lines();
    for grant in lines.filter_map(|line| line.strip_suffix(&format!(" workhive TO {name};"))) {
        db.execute(&format!("{grant} @ TO {role}")).await;
    }
    with_parameter(&db.url, &format!("user={role}&password=plain"))
}

async fn assert_reads(scheduler: &Scheduler) {
    for query in [Query::all(), Query::all().kind("steered"), Query::all().tag("tag")] {
        scheduler.counts(query.clone()).await.unwrap();
        let page = scheduler.query(query).await.unwrap();
        scheduler.info(page.items()[0].id()).await.unwrap();
    }
}

/// Takes work through each of its states as the role `app`, and reads it as the role `reader`.
async fn assert_roles_work(db: &Db, app: &str, reader: &str) {
    let (scheduler, mut attempts) = (db.builder().open(app).await.unwrap(), Attempts::new());
    register_sums(&scheduler).concurrency(4).rate(1000, HOUR);
    let scheduler = attempts.start(scheduler).await;
    assert_works(&scheduler).await;

    let request = steered("").tag("tag").unique("name", Existing::Replace);
    let work = scheduler.schedule(request.expedited(OutOfQuota::Refuse)).await.unwrap();
    let attempt = attempts.next().await;
    attempt.cx.set_progress(&1).await.unwrap();
    attempt.end(Err(WorkError::fail("broken")));
    work.output().await.unwrap_err();
    scheduler.retry(work.id()).await.unwrap();
    attempts.next().await.succeed(7);
    scheduler.schedule(sum(1).delay(HOUR).ephemeral()).await.unwrap();

    let reader = db.builder().open(reader).await.unwrap();
    assert_eq!(reader.work::<Steered>(work.id()).output().await.unwrap(), 7);
    assert_reads(&reader).await;
    assert_says(reader.schedule(sum(1)).await.unwrap_err(), "permission denied");
    assert_says(reader.cancel(Query::all()).await.unwrap_err(), "permission denied");

    assert_reads(&scheduler).await;
    assert_eq!(scheduler.cancel(Query::all()).await.unwrap(), 1);
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 6);
    scheduler.shutdown(HOUR).await.unwrap();
}

async fn format_1_store() -> Db {
    let db = Db::on(Cluster::shared());
    db.execute(&format!(
        "CREATE SCHEMA @; SET LOCAL search_path = @, pg_temp; {FORMAT_1} {REVOKE}"
    ))
    .await;
    db
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_documented_grants_are_enough() {
    run(async {
        let db = Db::on(Cluster::shared());
        db.open().await;
        db.execute(REVOKE).await;
        let roles = [documented_role(&db, "app").await, documented_role(&db, "reader").await];
        assert_roles_work(&db, &roles[0], &roles[1]).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn grants_that_were_made_before_a_migration_are_enough_after_it() {
    run(async {
        let db = format_1_store().await;
        let roles = [documented_role(&db, "app").await, documented_role(&db, "reader").await];
        db.open().await;
        assert_roles_work(&db, &roles[0], &roles[1]).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_process_of_format_1_with_the_fewest_privileges_still_writes_tagged_work() {
    run(async {
        let db = format_1_store().await;
        let role = &db.schema;
        db.execute(&format!(
            "CREATE ROLE {role}; GRANT USAGE ON SCHEMA @ TO {role};
             GRANT SELECT, INSERT, UPDATE, DELETE ON @.workhive_work TO {role};
             GRANT EXECUTE ON FUNCTION @.workhive_now TO {role}"
        ))
        .await;
        let scheduler = db.open().await;
        db.execute(&format!(
            r#"SET LOCAL ROLE {role};
               INSERT INTO @.workhive_work (kind, state, rank, run_at, needs, is_tail, tags, parents_left,
                                            has_parents, has_children, created_at, payload)
               SELECT 'sum', 0, 0, 0, '[]', false, '["old"]', 0, false, false, 0, '1'
               FROM generate_series(1, 2);
               UPDATE @.workhive_work SET tags = '["new"]', state = 3, node = 1, token = 1;
               UPDATE @.workhive_work SET state = 4, node = NULL, finished_at = 0;
               DELETE FROM @.workhive_work WHERE id = 1"#
        ))
        .await;
        assert_eq!(scheduler.query(Query::all().tag("new")).await.unwrap().items().len(), 1);
    });
}

//! Scheduling inside the caller's transaction.

use futures::join;
use sqlx::{Connection, raw_sql};
use workhive::scheduler::{
    Existing, OutOfQuota, Placement, SchedulerErrorKind, StopReason, WorkState,
};

use crate::common::assert_says;
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn work_exists_and_runs_from_the_commit_on() {
    run(async {
        let db = Db::new();
        let scheduler = summing(db.open().await).await;
        db.until_listening(1).await;
        let mut transaction = db.begin().await;
        let plain = scheduler.schedule_in(&mut transaction, sum(7)).await.unwrap();
        let chain = scheduler.schedule_in(&mut transaction, diamond()).await.unwrap();
        assert_eq!(db.count("TRUE").await, 0);
        assert_says(plain.info().await.unwrap_err(), "not committed");

        transaction.commit().await.unwrap();
        assert_eq!(plain.output().await.unwrap(), 7);
        assert_eq!(chain.last::<Sum>().output().await.unwrap(), 1112);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_rollback_leaves_nothing() {
    run(async {
        let db = Db::new();
        let scheduler = db.builder().expedited_quota(1, HOUR).open(&db.url).await.unwrap();
        let old = scheduler.schedule(sum(1).unique("name", Existing::Keep)).await.unwrap();
        let expedited = sum(2).expedited(OutOfQuota::Refuse);

        let mut transaction = db.begin().await;
        let chain = diamond().unique("name", Existing::Replace);
        scheduler.schedule_in(&mut transaction, chain).await.unwrap();
        scheduler.schedule_in(&mut transaction, expedited.clone()).await.unwrap();
        let plain = scheduler.schedule_in(&mut transaction, sum(3)).await.unwrap();
        transaction.rollback().await.unwrap();

        assert_eq!(plain.output().await.unwrap_err().kind(), SchedulerErrorKind::NotFound);
        assert_eq!(old.info().await.unwrap().state(), WorkState::Pending);
        assert_eq!(db.count("TRUE").await, 1);
        assert_eq!(db.value::<i64>("SELECT count(*) FROM @.workhive_edges").await, 0);
        scheduler.schedule(expedited).await.expect("the quota is not spent");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_savepoint_takes_back_only_its_own_work() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let mut transaction = db.begin().await;
        scheduler.schedule_in(&mut transaction, sum(1)).await.unwrap();
        let mut savepoint = transaction.begin().await.unwrap();
        scheduler.schedule_in(&mut savepoint, diamond()).await.unwrap();
        savepoint.rollback().await.unwrap();
        transaction.commit().await.unwrap();
        assert_eq!(db.count("TRUE").await, 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_rival_for_the_name_waits_for_the_transaction() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        for (commits, expected) in [(false, Placement::Added), (true, Placement::Kept)] {
            let request = sum(1).unique(commits.to_string(), Existing::Keep);
            let mut transaction = db.begin().await;
            scheduler.schedule_in(&mut transaction, request.clone()).await.unwrap();
            let again = scheduler.schedule_in(&mut transaction, request.clone()).await.unwrap();
            assert_eq!(again.placement(), Some(Placement::Kept));

            let (rival, ended) = join!(scheduler.schedule(request), async {
                db.until_blocked(1).await;
                if commits { transaction.commit().await } else { transaction.rollback().await }
            });
            ended.unwrap();
            assert_eq!(rival.unwrap().placement(), Some(expected));
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn replaced_work_is_stopped_by_the_commit() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = attempts.start(db.open().await).await;
        scheduler.schedule(steered("old").unique("name", Existing::Keep)).await.unwrap();
        let old = attempts.next().await;

        let mut transaction = db.begin().await;
        let new = steered("new").unique("name", Existing::Replace);
        scheduler.schedule_in(&mut transaction, new).await.unwrap();
        assert_eq!(old.cx.check(), Ok(()));
        transaction.commit().await.unwrap();
        assert_eq!(old.cx.stopped().await, StopReason::Cancelled);
        assert_eq!(attempts.next().await.text, "new");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_refusal_undoes_its_own_part_and_leaves_the_transaction_usable() {
    run(async {
        let db = Db::new();
        let scheduler = db.builder().expedited_quota(0, HOUR).open(&db.url).await.unwrap();
        let mut transaction = db.begin().await;
        let request = sum(1).unique("name", Existing::Replace);
        let first = scheduler.schedule_in(&mut transaction, request.clone()).await.unwrap();
        let refused =
            scheduler.schedule_in(&mut transaction, request.expedited(OutOfQuota::Refuse));
        assert_eq!(refused.await.unwrap_err().kind(), SchedulerErrorKind::OutOfQuota);

        transaction.commit().await.unwrap();
        assert_eq!(first.info().await.unwrap().state(), WorkState::Pending);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_snapshot_transaction_takes_all_but_unique_work() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        for level in ["REPEATABLE READ", "SERIALIZABLE"] {
            let mut transaction =
                db.holding(&format!("SET TRANSACTION ISOLATION LEVEL {level}")).await;
            let unique = sum(1).unique("name", Existing::Keep);
            let error = scheduler.schedule_in(&mut transaction, unique).await.unwrap_err();
            assert_eq!(error.kind(), SchedulerErrorKind::Invalid);
            assert_says(error, &level.to_lowercase());
            scheduler.schedule_in(&mut transaction, diamond()).await.unwrap();
            transaction.commit().await.unwrap();
        }
        assert_eq!(db.count("TRUE").await, 8);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_callers_settings_are_neither_needed_nor_changed() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let mut transaction = db.holding("SET LOCAL search_path = nowhere").await;
        let settings = "SELECT array_agg(setting ORDER BY name) FROM pg_settings";
        let before: Vec<String> =
            sqlx::query_scalar(settings).fetch_one(&mut *transaction).await.unwrap();
        let chain = diamond().unique("name", Existing::Append);
        scheduler.schedule_in(&mut transaction, chain).await.unwrap();
        let after: Vec<String> =
            sqlx::query_scalar(settings).fetch_one(&mut *transaction).await.unwrap();
        assert_eq!(before, after);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_transaction_that_has_failed_takes_no_work() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let mut transaction = db.begin().await;
        raw_sql("SELECT 1 / 0").execute(&mut *transaction).await.unwrap_err();
        for _ in 0..2 {
            let error = scheduler.schedule_in(&mut transaction, diamond()).await.unwrap_err();
            assert_eq!(error.kind(), SchedulerErrorKind::Store);
        }
        scheduler.schedule_in(&mut transaction, sum(1)).await.unwrap_err();
        transaction.rollback().await.unwrap();
        assert_eq!(db.count("TRUE").await, 0);
    });
}

#[cfg(feature = "sqlite")]
#[test]
#[ignore = "needs PostgreSQL"]
fn a_scheduler_on_sqlite_refuses_the_transaction() {
    run(async {
        let (db, scheduler) =
            (Db::new(), workhive::scheduler::Scheduler::in_memory().await.unwrap());
        let error = scheduler.schedule_in(&mut db.begin().await, sum(1)).await.unwrap_err();
        assert_eq!(error.kind(), SchedulerErrorKind::Invalid);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn it_can_be_called_from_a_task() {
    run(async {
        let db = Db::new();
        let (builder, pool) = (db.builder(), db.pool_of(2));
        let task = tokio::spawn(async move {
            let scheduler = builder.open_pool(pool.clone()).await.unwrap();
            let mut transaction = pool.begin().await.unwrap();
            scheduler.schedule_in(&mut transaction, sum(1)).await.unwrap();
            scheduler.schedule_in(&mut transaction, diamond()).await.unwrap();
            transaction.commit().await.unwrap();
        });
        task.await.unwrap();
        assert_eq!(db.count("TRUE").await, 5);
    });
}

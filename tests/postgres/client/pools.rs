//! The application's own pool, and how a scheduler shares connections out.

use futures::future::{join_all, try_join_all};
use futures::join;
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, raw_sql};
use workhive::scheduler::{Existing, SchedulerErrorKind};

use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn a_pool_of_any_size_will_do() {
    run(async {
        for size in [1, 2, 20] {
            let db = Db::new();
            let pool = db.pool_of(size);
            let scheduler = db.builder().open_pool(pool.clone()).await.unwrap();
            register_sums(&scheduler).concurrency(2).rate(1000, HOUR);
            scheduler.start().await.unwrap();
            db.until_listening(1).await;
            join_all((0..10).map(|_| assert_works(&scheduler))).await;

            let mut transaction = pool.begin().await.unwrap();
            let request = sum(7).unique("name", Existing::Replace).ephemeral();
            let work = scheduler.schedule_in(&mut transaction, request).await.unwrap();
            transaction.commit().await.unwrap();
            assert_eq!(work.output().await.unwrap(), 7);

            scheduler.shutdown(HOUR).await.unwrap();
            drop((scheduler, work));
            raw_sql("SELECT 1").execute(&pool).await.expect("the pool is still the application's");
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn connections_go_back_to_the_pool_as_they_came_even_from_a_call_that_is_dropped() {
    run(async {
        let db = Db::new();
        let pool = db.pool_of(1);
        let session = async || -> (Vec<String>, i64, bool) {
            let sql = "SELECT (SELECT array_agg(setting ORDER BY name) FROM pg_settings WHERE name !~ 'plpgsql'),
                              (SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory'),
                              now() = statement_timestamp()";
            let row = raw_sql(sql).fetch_one(&pool).await.unwrap();
            sqlx::FromRow::from_row(&row).unwrap()
        };
        let before = session().await;
        let scheduler = summing(db.builder().open_pool(pool.clone()).await.unwrap()).await;
        assert_works(&scheduler).await;
        scheduler.shutdown(HOUR).await.unwrap();

        for polls in 1.. {
            let call = scheduler.schedule(diamond().unique("name", Existing::Append));
            let finished = dropped_after(polls, call).await.is_some();
            assert_eq!(session().await, before, "after {polls} polls");
            assert_eq!(db.count("TRUE").await % 4, 0);
            if finished {
                break;
            }
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_tables_belong_to_the_role_that_the_pool_sets() {
    run(async {
        let db = Db::on(Cluster::shared());
        let role = db.schema.clone();
        db.execute(&format!("CREATE ROLE {role}; GRANT CREATE ON DATABASE postgres TO {role}"))
            .await;
        let pool = PgPoolOptions::new().after_connect(move |connection, _| {
            let set_role = raw_sql(AssertSqlSafe(format!("SET ROLE {role}")));
            Box::pin(async move { set_role.execute(connection).await.map(drop) })
        });
        let scheduler = db.builder().open_pool(pool.connect_lazy_with(db.options())).await.unwrap();
        assert_works(&summing(scheduler).await).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_pool_that_is_closed_ends_the_wait_for_work() {
    run(async {
        let db = Db::new();
        let pool = db.pool_of(2);
        let scheduler = db.polling().open_pool(pool.clone()).await.unwrap();
        let work = scheduler.schedule(sum(1)).await.unwrap();
        let (output, ()) = join!(work.output(), async {
            db.until_listening(1).await;
            pool.close().await;
        });
        assert_eq!(output.unwrap_err().kind(), SchedulerErrorKind::Closed);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_scheduler_that_is_dropped_closes_its_connections() {
    run(async {
        let db = Db::new();
        let scheduler = summing(db.open().await).await;
        assert_works(&scheduler).await;
        db.until_listening(1).await;
        assert!(db.connections("TRUE").await > 1);
        drop(scheduler);
        eventually(async || db.connections("TRUE").await == 0).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn callers_that_wait_for_a_lock_leave_connections_for_running_work() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let (busy, other) = (attempts.start(db.open().await).await, db.open().await);
        let request = sum(1).unique("name", Existing::Keep);
        let mut transaction = db.begin().await;
        other.schedule_in(&mut transaction, request.clone()).await.unwrap();

        let rivals = try_join_all((0..30).map(|_| busy.schedule(request.clone())));
        let (rivals, ()) = join!(rivals, async {
            db.until_blocked(1).await;
            let work = other.schedule(steered("")).await.unwrap();
            attempts.next().await.succeed(1);
            assert_eq!(busy.work::<Steered>(work.id()).output().await.unwrap(), 1);
            transaction.commit().await.unwrap();
        });
        assert_eq!(rivals.unwrap().len(), 30);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_crowd_that_awaits_its_work_is_served() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let work = scheduler.schedule_all((0..1000).map(sum)).await.unwrap();
        let outputs = try_join_all(work.iter().map(|work| work.output()));
        let (outputs, _runner) = join!(outputs, summing(db.open().await));
        assert_eq!(outputs.unwrap(), (0..1000).collect::<Vec<_>>());
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_batch_too_large_for_one_statement_is_stored_whole_or_not_at_all() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let batch = || (0..12_000).map(sum);
        db.execute("ALTER TABLE @.workhive_work ADD CONSTRAINT last CHECK (payload <> '11999')")
            .await;
        scheduler.schedule_all(batch()).await.unwrap_err();
        assert_eq!(db.count("TRUE").await, 0);

        db.execute("ALTER TABLE @.workhive_work DROP CONSTRAINT last").await;
        let work = scheduler.schedule_all(batch()).await.unwrap();
        assert_eq!(work.len(), 12_000);
        for number in [0, 9_999, 10_000, 11_999] {
            assert_eq!(
                db.count(&format!("id = {} AND payload = '{number}'", work[number].id())).await,
                1
            );
        }
    });
}

//! Calls that wait for another transaction's lock hold up no other call, and stop on the server
//! when they fail or are dropped.

use std::time::Duration;

use futures::future::{LocalBoxFuture, join_all, try_join_all};
use futures::{FutureExt, join};
use sqlx::raw_sql;
use tokio::time::timeout;
use workhive::scheduler::{
    Existing, OutOfQuota, Query, Scheduler, SchedulerBuilder, SchedulerError, SchedulerErrorKind,
    WorkRequest,
};

use crate::common::assert_says;
use crate::harness::*;

const BLOCKED: &str = "wait_event_type = 'Lock'";

/// Runs `test` on a store each, all at once: with the scheduler's own pool, with the application's,
/// and through a PgBouncer that has four server connections.
async fn on_each_route(settings: fn(&Db) -> SchedulerBuilder, test: impl AsyncFn(&Db, Scheduler)) {
    let pgbouncer = PgBouncer::before(Cluster::shared(), "default_pool_size = 4");
    let [own, shared, pooled] = [(); 3].map(|()| Db::on(Cluster::shared()));

    let pool = shared.pool_of(16);
    let schedulers = [
        (&own, settings(&own).open(&own.url).await),
        (&shared, settings(&shared).open_pool(pool).await),
        (&pooled, settings(&pooled).open(pooled.url_through(pgbouncer.port)).await),
    ];
    join_all(schedulers.map(|(db, scheduler)| test(db, scheduler.unwrap()))).await;
}

fn named(name: impl Into<String>) -> WorkRequest<Sum> {
    sum(1).unique(name, Existing::Keep)
}

/// Checks that the calls which need none of the test's locks get through.
async fn assert_others_go_on(scheduler: &Scheduler) {
    scheduler.schedule(named("another")).await.unwrap().cancel().await.unwrap();
    scheduler.schedule(sum(1)).await.unwrap();
    scheduler.schedule(diamond()).await.unwrap();
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn callers_that_give_up_on_a_name_leave_nothing_waiting_on_the_server() {
    run(on_each_route(Db::polling, async |db, scheduler| {
        let mut transaction = db.begin().await;
        scheduler.schedule_in(&mut transaction, named("held")).await.unwrap();
        for _ in 0..10 {
            let call = || timeout(Duration::from_millis(100), scheduler.schedule(named("held")));
            assert!(join_all((0..8).map(|_| call())).await.iter().all(Result::is_err));
            assert!(db.connections(BLOCKED).await <= 2);
            assert!(db.connections("TRUE").await <= 16);
        }
        assert_others_go_on(&scheduler).await;

        eventually(async || db.connections(BLOCKED).await == 0).await;
        transaction.rollback().await.unwrap();
        assert_eq!(db.count("name = 'held'").await, 0);
    }));
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn crowds_that_wait_for_a_name_the_quota_or_a_row_hold_up_no_other_call() {
    let settings = |db: &Db| db.polling().expedited_quota(1000, HOUR);
    run(on_each_route(settings, async |db, scheduler| {
        let mut attempts = Attempts::new();
        let scheduler = attempts.start(scheduler).await;
        let running = scheduler.schedule(steered("")).await.unwrap();
        let attempt = attempts.next().await;
        let work = scheduler.schedule_all([sum(1), sum(2).tag("tag"), sum(3)]).await.unwrap();
        work[2].cancel().await.unwrap();

        let expedited = || sum(1).expedited(OutOfQuota::Refuse);
        let mut transaction = db.holding("SELECT FROM @.workhive_work FOR UPDATE").await;
        scheduler.schedule_in(&mut transaction, named("held")).await.unwrap();
        scheduler.schedule_in(&mut transaction, expedited()).await.unwrap();

        let crowd = (0..10).flat_map(|_| -> [LocalBoxFuture<'_, Result<(), SchedulerError>>; 6] {
            [
                scheduler.schedule(named("held")).map(|it| it.map(drop)).boxed_local(),
                scheduler.schedule(expedited()).map(|it| it.map(drop)).boxed_local(),
                scheduler.cancel(work[0].id()).map(|it| it.map(drop)).boxed_local(),
                scheduler.cancel(Query::all().tag("tag")).map(|it| it.map(drop)).boxed_local(),
                scheduler.retry(work[2].id()).boxed_local(),
                attempt.cx.set_progress(&1).boxed_local(),
            ]
        });
        let (results, ()) = join!(join_all(crowd), async {
            db.until_blocked(1).await;
            assert_others_go_on(&scheduler).await;
            assert!(db.connections(BLOCKED).await <= 2);
            transaction.commit().await.unwrap();
        });
        // Only one of the retries finds the work cancelled.
        let errors: Vec<_> = results.into_iter().filter_map(|it| Some(it.err()?.kind())).collect();
        assert_eq!(errors, [SchedulerErrorKind::Conflict; 9]);
        attempt.succeed(7);
        assert_eq!(running.output().await.unwrap(), 7);
    }));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_name_that_is_let_go_is_taken_while_many_other_names_stay_held() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let (mut long, mut short) = (db.begin().await, db.begin().await);
        // More than could each wait on the server in turn before the test times out.
        let names = || (0..150).map(|number| named(number.to_string()));
        for request in names() {
            scheduler.schedule_in(&mut long, request).await.unwrap();
        }
        scheduler.schedule_in(&mut short, named("short")).await.unwrap();

        let (crowd, ()) = join!(try_join_all(names().map(|it| scheduler.schedule(it))), async {
            let (scheduled, ()) = join!(scheduler.schedule(named("short")), async {
                db.until_blocked(2).await;
                assert_others_go_on(&scheduler).await;
                short.rollback().await.unwrap();
            });
            scheduled.unwrap();
            long.commit().await.unwrap();
        });
        assert_eq!(crowd.unwrap().len(), 150);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_call_holds_no_other_lock_while_it_waits() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let work = scheduler.schedule_all([1, 2].map(|it| sum(it).tag("tag"))).await.unwrap();
        let mut holder = db.holding(&lock(work[1].id())).await;
        scheduler.schedule_in(&mut holder, named("b")).await.unwrap();

        let cancel = scheduler.cancel(Query::all().tag("tag"));
        let schedule = scheduler.schedule_all([named("a"), named("b")]);
        let (cancelled, scheduled, ()) = join!(cancel, schedule, async {
            db.until_blocked(2).await;
            let first_row = db.sql(&(lock(work[0].id()) + " NOWAIT"));
            raw_sql(first_row).execute(&mut *holder).await.unwrap();
            let first_name = "SELECT pg_try_advisory_xact_lock(hashtextextended('@ name:a', 0))";
            assert!(db.value::<bool>(first_name).await);
            holder.commit().await.unwrap();
        });
        assert_eq!((cancelled.unwrap(), scheduled.unwrap().len()), (2, 2));
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_call_that_fails_for_a_tables_lock_stores_nothing() {
    let settings = |db: &Db| db.polling().lease(LEASE);
    run(on_each_route(settings, async |db, scheduler| {
        let holder = db.holding("LOCK @.workhive_work IN SHARE MODE").await;
        let (plain, all, chain) = join!(
            scheduler.schedule(sum(1)),
            scheduler.schedule_all([sum(2)]),
            scheduler.schedule(diamond())
        );
        for error in [plain.unwrap_err(), all.unwrap_err(), chain.unwrap_err()] {
            assert_eq!(error.kind(), SchedulerErrorKind::Store);
            assert_says(error, "lock timeout");
        }
        assert_eq!(db.connections(BLOCKED).await, 0);
        holder.rollback().await.unwrap();
        scheduler.schedule(sum(3)).await.unwrap();
        assert_eq!(db.count("TRUE").await, 1);
    }));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_batch_of_inserts_is_given_up_when_its_callers_have_gone() {
    run_logged(async |logs| {
        let db = Db::new();
        let scheduler = db.open().await;
        let holder = db.holding("LOCK @.workhive_work IN SHARE MODE").await;
        // The second request is queued behind the first one's batch.
        tokio::select! {
            result = scheduler.schedule(sum(1)) => panic!("it gave {result:?}"),
            _ = db.until_blocked(1).then(|()| dropped_after(1, scheduler.schedule(sum(2)))) => {}
        }
        logs.line_with("an insert was given up").await;
        eventually(async || db.connections(BLOCKED).await == 0).await;
        holder.rollback().await.unwrap();
        scheduler.schedule(sum(3)).await.unwrap();
        assert_eq!(db.count("TRUE").await, 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_read_that_is_dropped_stops_waiting_for_a_tables_lock() {
    run(on_each_route(Db::polling, async |db, scheduler| {
        let _holder = db.holding("LOCK @.workhive_work").await;
        tokio::select! {
            result = scheduler.counts(Query::all()) => panic!("it gave {result:?}"),
            () = db.until_blocked(1) => {}
        }
        eventually(async || db.connections(BLOCKED).await == 0).await;
    }));
}

#[test]
#[ignore = "needs PostgreSQL 14 and PgBouncer"]
fn a_slow_statement_that_is_dropped_stops_on_the_server() {
    run(on_each_route(Db::polling, async |db, scheduler| {
        db.execute(
            "CREATE FUNCTION @.stall() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN PERFORM pg_sleep(3600); RETURN NULL; END $$;
             CREATE TRIGGER stall AFTER INSERT ON @.workhive_work EXECUTE FUNCTION @.stall()",
        )
        .await;
        let sleepers = async || db.connections("wait_event = 'PgSleep'").await;
        tokio::select! {
            result = scheduler.schedule_all([sum(1)]) => panic!("it gave {result:?}"),
            () = eventually(async || sleepers().await == 1) => {}
        }
        eventually(async || sleepers().await == 0).await;
        assert_eq!(db.count("TRUE").await, 0);
    }));
}

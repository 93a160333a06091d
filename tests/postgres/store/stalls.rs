//! A process or a network that goes silent at the worst moment holds nobody up for good.

use futures::join;
use workhive::scheduler::{Existing, SchedulerErrorKind};

use crate::common::assert_says;
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn a_process_that_freezes_in_its_migration_does_not_keep_others_from_starting() {
    run(async {
        let db = Db::new();
        let proxy = Proxy::before(&db).await;
        let frozen = proxy.trap("CREATE TABLE", Fault::Freeze);
        tokio::spawn(db.builder().open(proxy.url.clone()));
        frozen.await;
        assert_works(&summing(db.open().await).await).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_process_that_freezes_in_a_claim_does_not_keep_its_kind_from_others() {
    run(async {
        let db = Db::new();
        let proxy = Proxy::before(&db).await;
        let (sleeper, other) = (db.builder().open(&proxy.url).await.unwrap(), db.open().await);
        let work = other.schedule(sum(7)).await.unwrap();
        let frozen = proxy.trap(COMMIT, Fault::Freeze);
        register_sums(&sleeper).concurrency(1);
        sleeper.start().await.unwrap();
        frozen.await;

        register_sums(&other).concurrency(1);
        other.start().await.unwrap();
        assert_eq!(work.output().await.unwrap(), 7);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_process_that_freezes_while_it_is_sent_its_work_does_not_keep_it_locked() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let proxy = Proxy::before(&db).await;
        let other = db.open().await;
        // More than the sockets hold, so that the server waits in the middle of the statement.
        let payload = "the payload ".repeat(80_000);
        other.schedule_all((0..24).map(|_| steered(&payload))).await.unwrap();
        let frozen = proxy.trap("the payload", Fault::Freeze);
        let _sleeper = attempts.start(db.builder().open(&proxy.url).await.unwrap()).await;
        frozen.await;

        let _other = attempts.start(other).await;
        let attempt = attempts.next().await;
        assert_eq!((attempt.scheduler, attempt.cx.attempt()), (1, 1));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_connection_that_goes_silent_is_given_up_and_replaced() {
    run(async {
        let db = Db::new();
        let proxy = Proxy::before(&db).await;
        let pool = sqlx::postgres::PgPoolOptions::new().max_connections(1).connect_lazy(&proxy.url);
        let scheduler = db.builder().lease(LEASE).open_pool(pool.unwrap()).await.unwrap();

        let silenced = proxy.trap("the payload", Fault::Silence);
        let ((), scheduled) = join!(silenced, scheduler.schedule(steered("the payload")));
        assert_says(scheduled.unwrap_err(), "did not answer");
        scheduler.schedule(steered("another")).await.unwrap();
        assert_eq!(db.count("TRUE").await, 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_silent_connection_whose_call_is_dropped_does_not_keep_its_place_in_the_pool() {
    run(async {
        let db = Db::new();
        let proxy = Proxy::before(&db).await;
        let pool = sqlx::postgres::PgPoolOptions::new().max_connections(1).connect_lazy(&proxy.url);
        let scheduler = db.builder().open_pool(pool.unwrap()).await.unwrap();
        tokio::select! {
            () = proxy.trap(COMMIT, Fault::Silence) => {}
            result = scheduler.schedule(diamond()) => panic!("it gave {result:?}"),
        }
        scheduler.schedule(sum(1)).await.unwrap();
        assert_eq!(db.count("TRUE").await, 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_wait_for_a_name_that_is_never_let_go_ends() {
    run(async {
        let db = Db::new();
        let scheduler = db.builder().lease(LEASE).open(&db.url).await.unwrap();
        let (mut forgotten, request) = (db.begin().await, sum(1).unique("name", Existing::Keep));
        scheduler.schedule_in(&mut forgotten, request.clone()).await.unwrap();

        let error = scheduler.schedule(request).await.unwrap_err();
        assert_eq!(error.kind(), SchedulerErrorKind::Store);
        assert_says(error, "lock timeout");
    });
}

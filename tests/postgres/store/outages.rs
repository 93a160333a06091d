//! The server restarts, or connections are cut.

use std::time::Duration;

use futures::future::try_join_all;
use futures::join;
use workhive::scheduler::{SchedulerErrorKind, StopReason};

use crate::common::assert_says;
use crate::conformance::support::Logs;
use crate::harness::*;

async fn loses_nothing_and_logs_a_few_lines(logs: Logs, outage: impl AsyncFnOnce(&Cluster)) {
    let (cluster, mut attempts) = (Cluster::new(), Attempts::new());
    let db = Db::on(&cluster);
    let scheduler = attempts.start(db.polling().open(&db.url).await.unwrap()).await;
    let work = scheduler.schedule_all([steered("ends"), steered("goes on")]).await.unwrap();
    let (ends, goes_on) = (attempts.next().await, attempts.next().await);
    db.until_listening(1).await;

    let (outputs, ()) = join!(try_join_all(work.iter().map(|work| work.output())), async {
        outage(&cluster).await;
        ends.succeed(1);
        logs.line_with("cannot listen").await;
        assert_says(db.builder().open(&db.url).await.unwrap_err(), "cannot connect");
        let (saved, ()) = join!(goes_on.cx.set_progress(&50), cluster.start());
        saved.unwrap();
        goes_on.succeed(2);
    });
    assert_eq!(outputs.unwrap(), [1, 2]);
    assert_eq!(db.count("attempt = 1").await, 2);
    logs.line_with("can listen for other processes' changes again").await;
    let warnings = logs.lines_with("WARN");
    assert!(warnings.len() <= 10, "{warnings:#?}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_restart_loses_nothing_and_logs_a_few_lines() {
    run_logged(async |logs| loses_nothing_and_logs_a_few_lines(logs, Cluster::stop).await);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_crash_loses_nothing_and_logs_a_few_lines() {
    run_logged(async |logs| loses_nothing_and_logs_a_few_lines(logs, Cluster::crash).await);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_outage_longer_than_the_lease_stops_the_work_and_then_runs_it_again() {
    run(async {
        let (cluster, mut attempts) = (Cluster::new(), Attempts::new());
        let db = Db::on(&cluster);
        let scheduler =
            attempts.start(db.polling().lease(LEASE).open(&db.url).await.unwrap()).await;
        let work = scheduler.schedule(steered("")).await.unwrap();
        let first = attempts.next().await;

        cluster.stop().await;
        assert_eq!(first.cx.stopped().await, StopReason::LeaseLost);
        cluster.start().await;
        let second = attempts.next().await;
        assert_eq!(second.cx.attempt(), 1, "the outage costs no attempt");
        second.succeed(7);
        assert_eq!(work.output().await.unwrap(), 7);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_listener_that_is_cut_catches_up_and_listens_again() {
    run_logged(async |logs| {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let (_runner, other) = (attempts.start(db.open().await).await, db.open().await);
        db.until_listening(1).await;

        assert_eq!(db.cut(LISTENER).await, 1);
        other.schedule(steered("unheard")).await.unwrap();
        assert_eq!(attempts.next().await.text, "unheard");
        logs.line_with("can listen").await;
        other.schedule(steered("heard")).await.unwrap();
        assert_eq!(attempts.next().await.text, "heard");
        assert_eq!(logs.lines_with("cannot listen").len(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_notification_that_is_not_the_schedulers_does_no_harm() {
    run_logged(async |logs| {
        let db = Db::new();
        let _runner = summing(db.open().await).await;
        db.until_listening(1).await;
        let backwards = format!("1 9 3 1 1 {}", db.schema);
        for payload in ["", "hello", "1 2", "1 99999999999999999999 3 1 1 x", &backwards] {
            db.execute(&format!("NOTIFY workhive, '{payload}'")).await;
        }
        assert_works(&db.open().await).await;
        assert_eq!(logs.lines_with("cannot").len(), 0);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_claim_whose_answer_is_lost_is_given_back() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let proxy = Proxy::before(&db).await;
        db.open().await.schedule(steered("the payload")).await.unwrap();
        let cut = proxy.trap("the payload", Fault::Cut);
        let runner = db.polling().lease(LEASE).open(&proxy.url).await.unwrap();
        let _runner = attempts.start(runner).await;
        cut.await;
        assert_eq!(attempts.next().await.cx.attempt(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_outcome_whose_write_is_cut_off_is_written_again() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let proxy = Proxy::before(&db).await;
        let _runner = attempts.start(db.builder().open(&proxy.url).await.unwrap()).await;
        let work = db.polling().open(&db.url).await.unwrap().schedule(steered("")).await.unwrap();
        let cut = proxy.trap("31415926", Fault::Cut);
        attempts.next().await.succeed(31415926);
        cut.await;
        assert_eq!(work.output().await.unwrap(), 31415926);
        assert_eq!(work.info().await.unwrap().attempt(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_chain_that_is_cut_off_before_its_commit_is_not_stored() {
    run(async {
        let db = Db::new();
        let proxy = Proxy::before(&db).await;
        let scheduler = db.builder().open(&proxy.url).await.unwrap();
        let ((), scheduled) = join!(proxy.trap(COMMIT, Fault::Cut), scheduler.schedule(diamond()));
        assert_eq!(scheduled.unwrap_err().kind(), SchedulerErrorKind::Store);
        assert_eq!(db.count("TRUE").await, 0);
        scheduler.schedule(diamond()).await.expect("the next call has a new connection");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn connections_to_a_server_that_has_become_read_only_are_replaced() {
    run(async {
        let db = Db::new();
        let pool = db.pool_of(1);
        let scheduler = db.builder().open_pool(pool.clone()).await.unwrap();
        // As after a fail-over, new connections are fine.
        sqlx::raw_sql("SET default_transaction_read_only = on").execute(&pool).await.unwrap();
        assert_says(scheduler.schedule(sum(1)).await.unwrap_err(), "read-only");
        let work = scheduler.schedule(sum(1)).await.unwrap();
        assert_eq!(db.count(&format!("id = {}", work.id())).await, 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_outcome_that_times_out_on_a_lock_is_written_again() {
    run_logged(async |logs| {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = db.polling().lease(Duration::from_secs(5)).open(&db.url).await.unwrap();
        let scheduler = attempts.start(scheduler).await;
        let work = scheduler.schedule(steered("")).await.unwrap();
        let attempt = attempts.next().await;
        let holder = db.holding("SELECT FROM @.workhive_work FOR UPDATE").await;
        attempt.succeed(7);
        logs.line_with("cannot write the outcomes").await;
        holder.rollback().await.unwrap();
        assert_eq!(work.output().await.unwrap(), 7);
        assert_eq!(db.count("attempt = 1").await, 1);
    });
}

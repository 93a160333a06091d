//! Through PgBouncer in transaction mode, where nothing outlasts a transaction.

use futures::future::{join_all, try_join_all};
use sqlx::PgPool;
use sqlx::postgres::PgConnectOptions;
use workhive::scheduler::{Existing, Placement, StopReason};

use crate::harness::*;

fn pooled(settings: &str) -> (Db, PgBouncer, String) {
    let (db, pgbouncer) =
        (Db::on(Cluster::shared()), PgBouncer::before(Cluster::shared(), settings));
    let url = db.url_through(pgbouncer.port);
    (db, pgbouncer, url)
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_fleet_works_however_the_pooler_hands_out_its_connections() {
    run_logged(async |logs| {
        for settings in [
            "default_pool_size = 1",
            "default_pool_size = 2",
            "default_pool_size = 5\nserver_round_robin = 1",
            "server_reset_query_always = 1",
        ] {
            let (db, _pgbouncer, url) = pooled(settings);
            let fleet = try_join_all((0..8).map(|_| db.polling().open(&url))).await.unwrap();
            for scheduler in &fleet {
                register_sums(scheduler).concurrency(4).rate(1000, HOUR);
                scheduler.start().await.unwrap();
            }
            join_all(fleet.iter().map(assert_works)).await;
            let appends =
                fleet.iter().map(|it| it.schedule(sum(1).unique("queue", Existing::Append)));
            let last =
                try_join_all(appends).await.unwrap().into_iter().max_by_key(|work| work.id());
            assert_eq!(last.unwrap().output().await.unwrap(), 8);

            try_join_all(fleet.iter().map(|scheduler| scheduler.shutdown(HOUR))).await.unwrap();
            assert_eq!(
                logs.lines_with("cannot").len(),
                0,
                "{settings}: {:#?}",
                logs.lines_with("WARN")
            );
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn cancelling_reaches_running_work_by_polling() {
    run(async {
        let ((db, _pgbouncer, url), mut attempts) = (pooled(""), Attempts::new());
        let _runner = attempts.start(db.polling().open(&url).await.unwrap()).await;
        let work = db.polling().open(&url).await.unwrap().schedule(steered("")).await.unwrap();
        let attempt = attempts.next().await;
        assert!(work.cancel().await.unwrap());
        assert_eq!(attempt.cx.stopped().await, StopReason::Cancelled);
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn the_applications_pool_and_transaction_can_lead_through_it() {
    run(async {
        let (db, _pgbouncer, url) = pooled("server_round_robin = 1");
        let options = url.parse::<PgConnectOptions>().unwrap().extra_float_digits(None);
        let pool = PgPool::connect_lazy_with(options);
        // The second scheduler connects directly, and so takes no precautions for a pooler.
        let fleet =
            [db.polling().open_pool(pool.clone()).await.unwrap(), summing(db.open().await).await];
        for scheduler in fleet.iter().cycle().take(6) {
            let mut transaction = pool.begin().await.unwrap();
            let chain = diamond().unique("name", Existing::Keep);
            let chain = scheduler.schedule_in(&mut transaction, chain).await.unwrap();
            transaction.commit().await.unwrap();
            assert_eq!(chain.placement(), Placement::Added);
            assert_eq!(chain.last::<Sum>().output().await.unwrap(), 1112);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn a_scheduler_behind_it_still_wakes_those_that_listen() {
    run(async {
        let ((db, _pgbouncer, url), mut attempts) = (pooled(""), Attempts::new());
        let _direct = attempts.start(db.open().await).await;
        db.until_listening(1).await;
        let scheduler = db.builder().open(url).await.unwrap();
        for round in ["one", "two"] {
            scheduler.schedule(steered(round)).await.unwrap();
            assert_eq!(attempts.next().await.text, round);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn in_session_mode_a_scheduler_listens() {
    run(async {
        let (db, _pgbouncer, url) = pooled("pool_mode = session");
        let _runner = summing(db.builder().open(&url).await.unwrap()).await;
        db.until_listening(1).await;
        assert_works(&db.builder().open(&url).await.unwrap()).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_scheduler_that_is_told_of_a_pooler_prepares_nothing_and_does_not_listen() {
    run(async {
        let db = Db::new();
        let pool = db.pool_of(1);
        let scheduler = db.polling().behind_pooler().open_pool(pool.clone()).await.unwrap();
        let scheduler = summing(scheduler).await;
        assert_works(&scheduler).await;
        let prepared = sqlx::raw_sql("SELECT FROM pg_prepared_statements").fetch_all(&pool);
        assert_eq!((prepared.await.unwrap().len(), db.connections(LISTENER).await), (0, 0));
    });
}

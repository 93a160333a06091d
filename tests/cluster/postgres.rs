//! What differs on PostgreSQL: making the tables, roles, and a cluster without NATS.

use futures::future::join_all;
use sqlx::{AssertSqlSafe, PgPool, raw_sql};
use workhive::cluster::{Cluster, ClusterErrorKind};
use workhive::scheduler::Scheduler;

use crate::common::{MINUTE, SECOND};
use crate::harness::*;

async fn open(schema: &str, url: &str) -> Scheduler {
    Scheduler::builder().schema(schema).lease(3 * SECOND).open(url).await.unwrap()
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn eight_processes_make_the_tables_together() {
    let (url, nats) = (Postgres::shared().url(), NatsServer::shared().url());
    in_real_time(async {
        let schedulers = join_all((0..8).map(|_| open("Eight \"at\" once", &url))).await;
        let clusters =
            join_all(schedulers.iter().map(|it| Cluster::builder().nats(&nats).build(it))).await;
        assert!(clusters.iter().all(Result::is_ok), "{clusters:?}");
        assert_eq!(schedulers[0].cluster_status().await.unwrap().unwrap().members.len(), 8);
        assert_eq!(open("beside_it", &url).await.cluster_status().await.unwrap(), None);
    });
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn the_printed_migration_and_the_documented_grants_are_enough() {
    let (server, nats) = (Postgres::shared(), NatsServer::shared().url());
    in_real_time(async {
        let script = open("Granted", &server.url()).await.cluster_migration_sql().await.unwrap()
            + r#"CREATE ROLE app LOGIN PASSWORD 'app';
                 GRANT USAGE ON SCHEMA "Granted" TO app;
                 GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA "Granted" TO app;"#;
        raw_sql(AssertSqlSafe(script))
            .execute(&PgPool::connect(&server.url()).await.unwrap())
            .await
            .unwrap();

        let scheduler =
            open("Granted", &format!("postgres://app:app@127.0.0.1:{}/postgres", server.port))
                .await;
        let world = World::on(&scheduler, 3 * SECOND, 2, Cluster::builder().nats(nats)).await;
        let key = world.key_on(2, "a").await;
        world.node(2).shutdown(MINUTE).await.unwrap();
        assert_eq!(world.tally(&key).node().await.unwrap(), 1);
        assert_eq!(scheduler.cluster_status().await.unwrap().unwrap().moves.len(), 20);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn without_nats_a_live_process_bars_a_second_and_a_dead_one_does_not() {
    let url = Postgres::shared().url();
    for _ in 0..2 {
        // The end of the runtime drops the cluster's tasks with no word to the store.
        in_real_time(async {
            let scheduler = open("alone", &url).await;
            let cluster = Cluster::builder().build(&scheduler).await.unwrap();
            cluster.register(|_| Tally::new(&Journal::default(), 0)).unwrap();
            cluster.start().await.unwrap();
            assert_eq!(cluster.entity::<Tally>("alice").add(1).await.unwrap(), 1);
            assert_eq!(
                Cluster::builder().build(&scheduler).await.unwrap_err().kind(),
                ClusterErrorKind::Mismatch
            );
            std::mem::forget(cluster);
        });
    }
}

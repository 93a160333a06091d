//! A cluster without NATS, and how any cluster ends.

use std::time::Duration;

use tokio::time::{Instant, advance};
use workhive::cluster::{Cluster, ClusterErrorKind};
use workhive::scheduler::Scheduler;
use workhive::testing::Audit;
use workhive::{ErrorKind, Hive};

use crate::common::{DAY, MINUTE, SECOND, assert_says};
use crate::harness::{Transport::Memory, *};

async fn alone(scheduler: &Scheduler) -> (Cluster, Journal) {
    let (cluster, journal) =
        (Cluster::builder().build(scheduler).await.unwrap(), Journal::default());
    let shared = journal.clone();
    cluster.register(move |_| Tally::new(&shared, 0)).unwrap();
    cluster.start().await.unwrap();
    (cluster, journal)
}

#[test]
fn a_shutdown_runs_what_was_told_and_then_the_stop_hooks() {
    paused(async {
        let audit = Audit::begin().allow_leaks();
        let (cluster, journal) = alone(&Scheduler::in_memory().await.unwrap()).await;
        let path = Vec::from_iter((1..20).map(|n| format!("key {n}")));
        cluster.entity::<Tally>("key 0").hold_and_relay("a gate".into(), path).try_tell().unwrap();
        let began = Instant::now();
        let opened = async {
            tokio::time::sleep(SECOND).await;
            journal.open("a gate");
        };
        tokio::join!(cluster.shutdown(MINUTE), opened).0.unwrap();

        assert!(began.elapsed() < 2 * SECOND);
        assert_eq!(journal.with("stop key").len(), 20);
        assert_eq!(cluster.start().await.unwrap_err().kind(), ClusterErrorKind::Closed);
        drop(audit);
    });
}

#[test]
fn dropping_the_last_handle_leaves_the_cluster() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let (cluster, journal) = alone(&scheduler).await;
        let tally = cluster.entity::<Tally>("alice");
        drop(cluster);
        assert_eq!(tally.add(1).await.unwrap(), 1);
        let dropped = Instant::now();
        drop(tally);
        journal.until("stop alice").await;
        assert!(dropped.elapsed() < SECOND);
        tokio::time::sleep(SECOND).await;
        assert_eq!(scheduler.cluster_status().await.unwrap().unwrap().members, []);
        assert!(Hive::current().snapshot().iter().all(|worker| worker.name() == "workhive.sqlite"));
    });
}

#[test]
fn the_shutdown_of_the_hive_hands_the_shards_back() {
    in_real_time(async {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store.db");
        let (cluster, journal) = alone(&Scheduler::open(&path).await.unwrap()).await;
        let relay =
            cluster.entity::<Tally>("a").hold_and_relay("a gate".into(), vec!["a2".into()]).start();
        journal.until("at a gate").await;
        let shutdown = Hive::current().shutdown(MINUTE);
        journal.open("a gate");
        let report = shutdown.await;

        assert!(report.is_clean(), "{report:?}");
        assert_eq!(relay.await.unwrap(), Ok(0));
        assert_eq!(journal.with("stop a").len(), 2);
        let status = Scheduler::open(&path).await.unwrap().cluster_status().await.unwrap().unwrap();
        assert_eq!((status.members.len(), status.kinds[0].unowned_shards), (0, 256));
    });
}

#[tokio::test(start_paused = true)]
async fn in_memory_it_has_no_lease_to_lose() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    let cluster = Cluster::builder().idle_timeout(Duration::MAX).build(&scheduler).await.unwrap();
    cluster.register(|_| Tally::new(&Journal::default(), 0)).unwrap();
    cluster.start().await.unwrap();
    cluster.entity::<Tally>("alice").add(1).await.unwrap();
    advance(365 * DAY).await;
    assert_eq!(cluster.entity::<Tally>("alice").add(1).timeout(Duration::MAX).await.unwrap(), 2);
}

#[test]
fn a_second_process_without_nats_is_refused_at_once() {
    in_real_time(async {
        let folder = tempfile::tempdir().unwrap();
        let file = Scheduler::open(folder.path().join("store.db")).await.unwrap();
        for scheduler in [file, Scheduler::in_memory().await.unwrap()] {
            let (first, _) = alone(&scheduler).await;
            let error = Cluster::builder().build(&scheduler).await.unwrap_err();
            assert_eq!(error.kind(), ClusterErrorKind::Mismatch);
            assert_says(error, "without NATS the two cannot reach each other");
            first.shutdown(MINUTE).await.unwrap();
            assert_eq!(alone(&scheduler).await.0.entity::<Tally>("a").add(1).await.unwrap(), 1);
        }
    });
}

#[test]
fn on_a_file_the_next_process_does_not_wait_for_the_lease_of_one_that_died() {
    let folder = tempfile::tempdir().unwrap();
    for _ in 0..2 {
        // The end of the runtime drops the cluster's tasks with no word to the store.
        in_real_time(async {
            let scheduler =
                Scheduler::builder().lease(DAY).open(folder.path().join("store.db")).await;
            let (cluster, _) = alone(&scheduler.unwrap()).await;
            assert_eq!(cluster.entity::<Tally>("alice").add(1).await.unwrap(), 1);
            std::mem::forget(cluster);
        });
    }
}

#[test]
fn the_first_process_sets_the_number_of_shards() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let build = async |settings: workhive::cluster::ClusterBuilder| {
            settings.build(&scheduler).await?.shutdown(MINUTE).await
        };
        build(Cluster::builder().shards(8)).await.unwrap();
        build(Cluster::builder()).await.unwrap();
        let error = build(Cluster::builder().shards(256)).await.unwrap_err();
        assert_eq!(error.kind(), ClusterErrorKind::Mismatch);
        assert_says(error, "set to 256 shards, but the cluster on its store has 8");
    });
}

#[test]
fn a_process_without_the_transport_of_the_others_is_refused() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let error = Cluster::builder().build(world.scheduler()).await.unwrap_err();
        assert_eq!(error.kind(), ClusterErrorKind::Mismatch);
        assert_says(error, "this process uses no NATS");
    });
}

#[test]
fn a_kind_is_registered_once_and_before_the_start() {
    paused(async {
        let cluster =
            Cluster::builder().build(&Scheduler::in_memory().await.unwrap()).await.unwrap();
        let register =
            || cluster.register(|_| Tally::new(&Journal::default(), 0)).map_err(|it| it.kind());
        assert_eq!((register(), register()), (Ok(()), Err(ClusterErrorKind::AlreadyRegistered)));
        cluster.start().await.unwrap();
        cluster.start().await.unwrap();
        assert_eq!(register(), Err(ClusterErrorKind::AlreadyStarted));
    });
}

#[test]
fn the_tables_are_made_only_for_a_cluster_and_only_where_that_is_allowed() {
    in_real_time(async {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store.db");
        let owner = Scheduler::open(&path).await.unwrap();
        let user = Scheduler::builder().without_migrating().open(&path).await.unwrap();
        let error = Cluster::builder().build(&user).await.unwrap_err();
        assert_eq!(error.kind(), ClusterErrorKind::Format);
        assert_says(error, "workhive migrate --cluster");
        assert_eq!(owner.cluster_status().await.unwrap(), None);

        let sql =
            |text: &str| rusqlite::Connection::open(&path).unwrap().execute_batch(text).unwrap();
        sql(&owner.cluster_migration_sql().await.unwrap());
        assert_eq!(owner.cluster_migration_sql().await.unwrap(), "");
        alone(&user).await.0.shutdown(MINUTE).await.unwrap();

        sql("UPDATE workhive_cluster SET format = 2");
        alone(&user).await.0.shutdown(MINUTE).await.unwrap();
        sql("UPDATE workhive_cluster SET oldest_format = 2");
        assert_says(Cluster::builder().build(&owner).await.unwrap_err(), "have format 2");
    });
}

#[test]
fn a_shutdown_without_the_store_ends_and_says_so() {
    paused(async {
        let world = World::new(Memory, 1).await;
        world.tally("alice").add(1).await.unwrap();
        world.cut_off_from_store(&world.node(1));
        let error = world.node(1).shutdown(SECOND).await.unwrap_err();
        assert_says(error, "could not give up its shards");
        assert_eq!(world.journal.with("stop"), ["stop alice on 1"]);
        assert_eq!(
            failure(world.tally("alice").add(1).timeout(SECOND).await).0,
            (ErrorKind::Timeout, false)
        );
    });
}

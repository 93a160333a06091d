//! Real processes that are killed, frozen or shut down.

use std::net::TcpListener;
use std::path::PathBuf;
use std::time::Duration;

use futures::future::join_all;
use workhive::scheduler::{SchedulerErrorKind, WorkRequest, WorkState};

use crate::common::assert_says;
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn work_that_was_acknowledged_survives_the_kill_of_its_process() {
    run(async {
        let db = Db::new();
        let fleet = Fleet::on(&db);
        // They are the first to open the store, all at once.
        let ids = join_all((0..8).map(async |_| {
            let mut process = fleet.spawn();
            let id = process.ask(Order::Schedule(Duration::ZERO)).await;
            process.kill().await;
            id
        }));
        let (ids, watcher, mut runner) = (ids.await, db.open().await, fleet.spawn());
        runner.tell(Order::Start).await;
        for id in ids {
            assert_eq!(watcher.work::<Item>(id).output().await.unwrap().attempt, 1);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_killed_process_has_its_work_rescued_and_its_ephemeral_work_swept() {
    run(async {
        let db = Db::new();
        let (fleet, watcher) = (Fleet::on(&db), db.open().await);
        let (mut victim, mut survivor) = (fleet.spawn(), fleet.spawn());
        let work = watcher.schedule(WorkRequest::once(Item)).await.unwrap();
        let held: Stamp = victim.ask(Order::Hold).await;
        let doomed = watcher.work::<Item>(victim.ask(Order::Ephemeral).await);
        let spared = watcher.work::<Item>(survivor.ask(Order::Ephemeral).await);
        survivor.tell(Order::Start).await;

        victim.kill().await;
        let rescued = work.output().await.unwrap();
        assert!(rescued.process != held.process && rescued.attempt == 2, "{rescued:?}");
        let swept = doomed.output().await.unwrap_err();
        assert_eq!(swept.kind(), SchedulerErrorKind::Cancelled);
        assert_says(swept, "ephemeral");
        assert_eq!(spared.info().await.unwrap().state(), WorkState::Pending);

        survivor.tell(Order::Shutdown).await;
        assert_eq!(spared.info().await.unwrap().state(), WorkState::Cancelled);
        assert_eq!(db.value::<i64>("SELECT count(*) FROM @.workhive_nodes").await, 0);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_process_that_was_frozen_past_its_lease_overwrites_nothing_and_works_on() {
    run(async {
        let db = Db::new();
        let (fleet, watcher) = (Fleet::on(&db), db.open().await);
        let (mut sleeper, mut successor) = (fleet.spawn(), fleet.spawn());
        let work = watcher.schedule(WorkRequest::once(Item)).await.unwrap();
        let stale: Stamp = sleeper.ask(Order::Hold).await;
        let frozen = sleeper.freeze();
        let current: Stamp = successor.ask(Order::Hold).await;
        assert_eq!((current.id, current.attempt), (stale.id, 2));

        let _successor_is_out_of_the_way = successor.freeze();
        drop(frozen);
        sleeper.tell(Order::Release).await;
        let next = watcher.schedule(WorkRequest::once(Item)).await.unwrap();
        assert_eq!(next.output().await.unwrap().process, stale.process);
        // Only a new claim, once the successor's lease has run out too, lets it succeed.
        assert_eq!(work.output().await.unwrap(), Stamp { attempt: 3, ..stale });
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_test_process_that_is_killed_leaves_no_server_or_folder() {
    run(async {
        let db = Db::new();
        let fleet = Fleet::on(&db);
        let mut process = fleet.spawn();
        let (folder, port): (PathBuf, u16) = process.ask(Order::Cluster).await;
        let is_free = || TcpListener::bind(("127.0.0.1", port)).is_ok();
        assert!(folder.exists() && !is_free());
        process.kill().await;
        eventually(async || !folder.exists() && is_free()).await;
    });
}

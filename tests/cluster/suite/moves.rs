//! Nodes that join and leave gracefully.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures::future::try_join_all;
use tokio::time::sleep;
use workhive::ErrorKind;
use workhive::cluster::Cluster;

use crate::common::{MILLISECOND, MINUTE, SECOND, assert_says};
use crate::harness::*;

super::on_both_transports!(
    a_call_waits_for_an_owner_until_its_deadline,
    the_new_actor_starts_after_a_long_job_and_the_stop_hook,
    an_entity_that_moves_away_and_back_starts_afresh,
    a_restart_of_each_node_under_load_fails_no_call_and_keeps_each_order,
    a_job_can_call_into_its_own_shard_while_that_moves,
    past_the_grace_only_the_running_job_fails,
    a_node_that_leaves_first_sends_what_it_has_told,
);

async fn a_call_waits_for_an_owner_until_its_deadline(on: Transport) {
    let mut world = World::new(on, 0).await;
    let patient = world.tally("alice").add(1).start();
    let (kind, text) = failure(world.tally("alice").add(10).timeout(50 * MILLISECOND).await);
    assert_eq!(kind, (ErrorKind::Timeout, false));
    assert_says(text, "no process has registered");
    let cancelled = world.tally("alice").add(100).start();
    cancelled.cancel();
    assert_eq!(failure(cancelled.await).0, (ErrorKind::Cancelled, false));
    assert!(tokio::time::timeout(MILLISECOND, world.tally("alice").add(1_000)).await.is_err());

    world.add_node().await;
    assert_eq!((patient.await.unwrap(), world.tally("alice").add(0).await.unwrap()), (1, 1));
}

async fn the_new_actor_starts_after_a_long_job_and_the_stop_hook(on: Transport) {
    let mut world = World::with(on, 1, Cluster::builder().shards(2)).await;
    let keys = Vec::from_iter((0..8).map(|n| format!("slow {n}.")));
    let held =
        Vec::from_iter(keys.iter().map(|key| world.tally(key).hold("a gate".into()).start()));
    let behind = Vec::from_iter(keys.iter().map(|key| world.tally(key).node().start()));
    world.journal.until("at a gate").await;
    world.add_node().await;
    // The other entities of a shard that cannot move yet go on.
    for key in (0..8).map(|n| format!("other {n}")) {
        sleep(50 * MILLISECOND).await;
        assert_eq!(world.tally(&key).node().await.unwrap(), 1);
    }

    world.journal.open("a gate");
    assert_eq!(try_join_all(held.into_iter().chain(behind)).await.unwrap(), [1; 16]);
    world.journal.until("at the stop hook").await;
    let later = Vec::from_iter(keys.iter().map(|key| world.tally(key).node().start()));
    sleep(50 * MILLISECOND).await;
    world.journal.open("the stop hook");
    let nodes = try_join_all(later).await.unwrap();
    let moved = &keys[nodes.iter().position(|node| *node == 2).unwrap()];
    let life = [("start", 1), ("held", 1), ("stop", 1), ("start", 2)];
    assert_eq!(
        world.journal.with(moved),
        life.map(|(what, node)| format!("{what} {moved} on {node}"))
    );
}

async fn an_entity_that_moves_away_and_back_starts_afresh(on: Transport) {
    let mut world = World::new(on, 1).await;
    let keys = Vec::from_iter((0..20).map(|n| format!("key {n}.")));
    try_join_all(keys.iter().map(|key| world.tally(key).add(5).start())).await.unwrap();
    let second = world.add_node().await;
    world.settle().await;
    let nodes = try_join_all(keys.iter().map(|key| world.tally(key).node().start())).await.unwrap();
    second.shutdown(MINUTE).await.unwrap();

    assert!(nodes.contains(&1) && nodes.contains(&2));
    for (key, node) in keys.iter().zip(nodes) {
        assert_eq!(world.tally(key).add(0).await.unwrap(), if node == 1 { 5 } else { 0 });
    }
}

async fn a_restart_of_each_node_under_load_fails_no_call_and_keeps_each_order(on: Transport) {
    let mut world = World::new(on, 3).await;
    let is_over = Arc::new(AtomicBool::new(false));
    let senders = Vec::from_iter((0..8).map(|n| {
        let (tally, is_over) = (world.tally(&format!("key {n}.")), is_over.clone());
        let path = vec![format!("relay {n}"), format!("end {}", n % 2)];
        tokio::spawn(async move {
            let mut sent = 0;
            while !is_over.load(SeqCst) {
                let mut replies = Vec::new();
                for _ in 0..4 {
                    replies.push(tally.write(format!("line {sent}")).start());
                    sent += 1;
                    tokio::task::yield_now().await;
                }
                tally.relay(path.clone()).await.unwrap().unwrap();
                try_join_all(replies).await.unwrap();
                sleep(MILLISECOND).await;
            }
            sent
        })
    }));
    for node in 1..=3 {
        sleep(10 * MILLISECOND).await;
        world.node(node).shutdown(MINUTE).await.unwrap();
        world.add_node().await;
        world.settle().await;
    }
    is_over.store(true, SeqCst);

    for (n, sender) in senders.into_iter().enumerate() {
        let sent = sender.await.unwrap();
        let lines = world.journal.with(&format!("key {n}."));
        let numbers = lines
            .iter()
            .filter_map(|line| line.strip_prefix("line ")?.split(' ').next()?.parse::<u32>().ok());
        assert!(numbers.eq(0..sent), "{lines:?}");
        assert!(lines.iter().filter(|line| line.starts_with("start")).count() > 1);
    }
}

async fn a_job_can_call_into_its_own_shard_while_that_moves(on: Transport) {
    let mut world = World::with(on, 1, Cluster::builder().shards(1)).await;
    let relay = world.tally("a").hold_and_relay("a gate".into(), vec!["b".into()]).start();
    world.tally("leaves to heir").add(5).await.unwrap();
    world.journal.until("at a gate").await;
    world.add_node().await;
    let leaver = world.node(1);
    let left = tokio::spawn(async move { leaver.shutdown(MINUTE).await });
    sleep(50 * MILLISECOND).await;
    world.journal.open("a gate");

    assert_eq!(relay.await.unwrap(), Ok(1));
    left.await.unwrap().unwrap();
    assert_eq!(world.journal.with("stop leaves to heir").len(), 1);
    assert_eq!(world.journal.with("start").len(), world.journal.with("stop ").len());
}

async fn past_the_grace_only_the_running_job_fails(on: Transport) {
    let world = World::new(on, 2).await;
    let tally = world.tally(&world.key_on(2, "a").await);
    let (held, queued) = (tally.hold("a gate".into()).start(), tally.node().start());
    world.journal.until("at a gate").await;
    world.node(2).shutdown(SECOND / 10).await.unwrap();

    assert_eq!(failure(held.await).0, (ErrorKind::Aborted, true));
    assert_eq!(queued.await.unwrap(), 1);
    assert_eq!(failure(world.tally_from(2, "b").node().await).0, (ErrorKind::Terminated, false));
}

async fn a_node_that_leaves_first_sends_what_it_has_told(on: Transport) {
    let world = World::new(on, 1).await;
    (0..2_000).for_each(|_| world.tally("alice").add(1).try_tell().unwrap());
    world.node(0).shutdown(MINUTE).await.unwrap();
    assert_eq!(world.tally_from(1, "alice").add(0).await.unwrap(), 2_000);
}

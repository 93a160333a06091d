//! Nodes that die, or lose the transport or the store.

use tokio::time::{Instant, sleep};
use workhive::ErrorKind;

use crate::common::{MILLISECOND, SECOND, assert_says};
use crate::harness::*;

super::on_both_transports!(
    after_a_kill_a_key_answers_within_the_lease_and_two_seconds,
    a_call_to_an_owner_that_has_long_been_silent_waits_for_the_next,
    a_short_cut_fails_no_call_and_runs_none_twice,
    a_call_that_times_out_during_a_cut_never_begins,
    an_owner_that_reaches_the_store_but_not_the_others_loses_its_shards,
    past_its_deadline_an_owner_begins_no_job_and_sends_no_reply,
    the_others_finish_the_hand_over_of_a_node_that_dies,
    shards_that_were_meant_for_a_dead_node_do_not_wait_for_its_lease,
);

async fn after_a_kill_a_key_answers_within_the_lease_and_two_seconds(on: Transport) {
    let world = World::new(on, 3).await;
    let tally = world.tally(&world.key_on(2, "a").await);
    tally.add(5).await.unwrap();
    let held = tally.hold("a gate".into()).timeout(2 * world.lease).start();
    world.journal.until("at a gate").await;
    world.kill(&world.node(2));
    let killed = Instant::now();

    let (kind, text) = failure(held.await);
    assert_eq!(kind, (ErrorKind::Aborted, true));
    assert_says(text, "its owner was lost");
    assert_eq!(tally.add(1).await.unwrap(), 1);
    // On a real clock, this would time the machine.
    assert!(matches!(on, Transport::Nats) || killed.elapsed() < world.lease + 2 * SECOND);
    assert_eq!(world.journal.with("stop"), [""; 0]);
}

async fn a_call_to_an_owner_that_has_long_been_silent_waits_for_the_next(on: Transport) {
    let world = World::new(on, 2).await;
    let tally = world.tally(&world.key_on(2, "a").await);
    world.kill(&world.node(2));
    assert_eq!(tally.node().timeout(2 * world.lease).await.unwrap(), 1);
}

async fn a_short_cut_fails_no_call_and_runs_none_twice(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    tally.add(0).await.unwrap();
    let mut replies = Vec::new();
    for node in [0, 1] {
        world.cut_off(&world.node(node));
        replies.extend((0..50).map(|_| tally.add(1).start()));
        sleep(300 * MILLISECOND).await;
        world.reconnect(&world.node(node));
    }
    assert!(futures::future::try_join_all(replies).await.unwrap().into_iter().eq(1..=100));
}

async fn a_call_that_times_out_during_a_cut_never_begins(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    tally.add(0).await.unwrap();
    world.cut_off(&world.node(0));
    assert_eq!(failure(tally.add(1).timeout(100 * MILLISECOND).await).0.0, ErrorKind::Timeout);
    world.reconnect(&world.node(0));
    assert_eq!(tally.add(0).await.unwrap(), 0);
}

async fn an_owner_that_reaches_the_store_but_not_the_others_loses_its_shards(on: Transport) {
    let world = World::new(on, 2).await;
    let key = world.key_on(2, "a").await;
    world.tally(&key).add(5).await.unwrap();
    world.cut_off(&world.node(2));
    world.settle().await;
    assert_eq!(world.tally(&key).node().await.unwrap(), 1);

    world.reconnect(&world.node(2));
    world.settle().await;
    let key = world.key_on(2, "b").await;
    assert_eq!(world.tally(&key).add(1).await.unwrap(), 1);
}

async fn past_its_deadline_an_owner_begins_no_job_and_sends_no_reply(on: Transport) {
    let world = World::new(on, 2).await;
    let key = world.key_on(2, "a").await;
    let tally = world.tally(&key);
    tally.tick_every(world.lease / 100).await.unwrap();
    let held = tally.hold_concurrently("a gate".into()).timeout(2 * world.lease).start();
    world.journal.until("at a gate").await;
    world.cut_off_from_store(&world.node(2));
    world.settle().await;

    assert_eq!(tally.node().await.unwrap(), 1);
    world.journal.open("a gate");
    assert_eq!(failure(held.await).0, (ErrorKind::Aborted, true));
    sleep(world.lease / 10).await;
    let life = world.journal.with(&key);
    assert_eq!(life[life.len() - 2..], [format!("tick {key} on 2"), format!("start {key} on 1")]);
    assert_says(
        failure(world.tally_from(2, &key).node().timeout(MILLISECOND).await).1,
        "could not reach its store",
    );
}

async fn the_others_finish_the_hand_over_of_a_node_that_dies(on: Transport) {
    let world = World::new(on, 3).await;
    let (key, leaver) = (world.key_on(2, "slow").await, world.node(2));
    tokio::spawn(async move { leaver.shutdown(60 * SECOND).await });
    world.journal.until("at the stop hook").await;
    world.kill(&world.node(2));
    world.settle().await;
    assert_ne!(world.tally(&key).node().await.unwrap(), 2);
}

async fn shards_that_were_meant_for_a_dead_node_do_not_wait_for_its_lease(on: Transport) {
    let world = World::new(on, 3).await;
    let mut keys = Vec::new();
    for n in 0..20 {
        keys.push(world.key_on(1, &format!("{n}-")).await);
    }
    world.kill(&world.node(3));
    world.node(1).shutdown(SECOND).await.unwrap();
    let limit = if let Transport::Memory = on { 2 * SECOND } else { 30 * SECOND };
    for key in keys {
        assert_eq!(world.tally(&key).node().timeout(limit).await.unwrap(), 2);
    }
}

//! Calls that come back to an entity which waits for them.

use crate::common::assert_says;
use crate::harness::*;

super::on_both_transports!(
    a_cycle_across_two_nodes_is_a_deadlock_that_names_both,
    an_entity_that_awaits_itself_is_a_deadlock,
    a_concurrent_job_can_be_called_back,
    a_cycle_is_no_deadlock_while_another_call_can_end_the_wait,
);

async fn a_cycle_across_two_nodes_is_a_deadlock_that_names_both(on: Transport) {
    let world = World::new(on, 2).await;
    let (a, b) = (world.key_on(1, "a").await, world.key_on(2, "b").await);
    let error = world.tally(&a).relay(vec![b.clone(), a.clone()]).await.unwrap().unwrap_err().0;
    assert_says(&error, "Deadlock");
    assert_says(error.replace('\\', ""), &format!("tally {a:?} → tally {b:?} → tally {a:?}"));
    assert_eq!(world.tally(&a).relay(vec![b]).await.unwrap(), Ok(2));
}

async fn an_entity_that_awaits_itself_is_a_deadlock(on: Transport) {
    let world = World::new(on, 1).await;
    assert_says(world.tally("a").relay(vec!["a".into()]).await.unwrap().unwrap_err().0, "Deadlock");
}

async fn a_concurrent_job_can_be_called_back(on: Transport) {
    let world = World::new(on, 2).await;
    let (a, b) = (world.key_on(1, "a").await, world.key_on(2, "b").await);
    assert_eq!(world.tally(&a).relay_concurrently(b, vec![a.clone()]).await.unwrap(), Ok(1));
}

async fn a_cycle_is_no_deadlock_while_another_call_can_end_the_wait(on: Transport) {
    let world = World::new(on, 2).await;
    let (a, b) = (world.key_on(1, "a").await, world.key_on(2, "b").await);
    let race =
        world.tally(&a).race(vec![b.clone(), a.clone()], "c".into(), "a gate".into()).start();
    world.journal.until("at a gate").await;
    // This queues behind the job of `b` that is calling `a`, and so times out.
    assert!(world.tally(&b).node().timeout(crate::common::MILLISECOND * 200).await.is_err());
    world.journal.open("a gate");
    assert_eq!(race.await.unwrap(), "the other");
    assert_eq!(world.tally(&b).node().await.unwrap(), 2);
}

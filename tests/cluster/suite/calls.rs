//! Every way of sending, and what comes back.

use futures::future::{join_all, try_join_all};
use workhive::{ErrorKind, Event, Hive};

use crate::common::{MILLISECOND, assert_says};
use crate::harness::*;

super::on_both_transports!(
    a_key_has_one_state_from_every_node,
    a_thousand_first_calls_from_three_nodes_start_one_actor,
    each_way_of_sending_keeps_the_order,
    a_flood_of_tells_arrives_whole_and_in_order,
    a_key_is_any_text,
    a_value_over_the_limit_fails_its_call_alone,
    flatten_gives_one_result,
    a_panic_reaches_its_caller_and_later_calls_reach_a_fresh_actor,
    what_a_tell_leaves_unread_is_reported,
    a_call_that_times_out_in_the_mailbox_never_begins,
    an_output_goes_from_owner_to_owner,
    a_later_step_that_fails_says_that_an_earlier_one_ran,
    concurrent_and_deferred_jobs_let_others_pass,
    a_full_entity_delays_no_other,
);

async fn a_key_has_one_state_from_every_node(on: Transport) {
    let world = World::new(on, 3).await;
    for (node, total) in (0..4).zip(1..) {
        assert_eq!(world.tally_from(node, "alice").add(1).await.unwrap(), total);
    }
    assert_eq!(world.tally("bob").add(7).await.unwrap(), 7);
}

async fn a_thousand_first_calls_from_three_nodes_start_one_actor(on: Transport) {
    let world = World::new(on, 3).await;
    let calls =
        (0..1000).map(|n| tokio::spawn(world.tally_from(1 + n % 3, "alice").add(1).into_future()));
    let mut totals =
        Vec::from_iter(join_all(calls).await.into_iter().map(|it| it.unwrap().unwrap()));
    totals.sort_unstable();
    assert!(totals.into_iter().eq(1..=1000));
    assert_eq!(world.journal.with("start alice").len(), 1);
}

async fn each_way_of_sending_keeps_the_order(on: Transport) {
    let world = World::new(on, 2).await;
    for node in 0..3 {
        let tally = world.tally_from(node, &format!("from {node}"));
        let first = tally.add(1).start();
        tally.add(10).tell().await.unwrap();
        tally.add(100).try_tell().unwrap();
        let call = tally.add(1_000);
        let waited = tokio::task::spawn_blocking(|| call.wait()).await.unwrap();
        assert_eq!((first.await.unwrap(), waited.unwrap()), (1, 1_111));
    }
}

async fn a_flood_of_tells_arrives_whole_and_in_order(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    for n in 0..5_000 {
        tally.write(format!("line {n}")).tell().await.unwrap();
    }
    tally.node().await.unwrap();
    assert!(
        world
            .journal
            .with("line")
            .into_iter()
            .eq((0..5_000).map(|n| format!("line {n} alice on 1")))
    );
}

async fn a_key_is_any_text(on: Transport) {
    let world = World::new(on, 2).await;
    let longest = "é".repeat(512);
    for key in ["a.b", "a b\r\n", "*", ">", "🐝", "", "\0", "'; --", &longest] {
        assert_eq!(world.tally(key).own_key().await.unwrap(), key);
    }
    let (kind, text) = failure(world.tally(&(longest + "!")).add(1).await);
    assert_eq!(kind, (ErrorKind::TooLarge, false));
    assert_says(text, "1025 bytes");
}

async fn a_value_over_the_limit_fails_its_call_alone(on: Transport) {
    let world = World::new(on, 1).await;
    let (tally, just_under) = (world.tally("alice"), (1 << 20) - 16);
    let before = tally.add(1).start();
    let reply = tally.inflate(String::new(), 2 << 20).start();
    let input = tally.inflate("x".repeat(2 << 20), 0).start();
    assert_eq!(tally.inflate("x".repeat(just_under), just_under).await.unwrap().len(), just_under);
    assert_eq!((before.await.unwrap(), tally.add(1).await.unwrap()), (1, 2));

    let (kind, text) = failure(reply.await);
    assert_eq!(kind, (ErrorKind::TooLarge, true));
    assert_says(text, "the output of `inflate` has 2097157 bytes");
    let (kind, text) = failure(input.await);
    assert_eq!(kind, (ErrorKind::TooLarge, false));
    assert_says(text, "the input of `inflate` has 2097158 bytes");
}

async fn flatten_gives_one_result(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    tally.add(5).await.unwrap();
    assert_eq!(tally.take(2).flatten().await, Ok(3));
    assert_eq!(tally.take(9).flatten().await.unwrap_err().0, "only 3 left");
    assert_says(
        tally.take(1).timeout(std::time::Duration::ZERO).flatten().await.unwrap_err().0,
        "Timeout",
    );
}

async fn a_panic_reaches_its_caller_and_later_calls_reach_a_fresh_actor(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    let (before, crash) = (tally.add(5).start(), tally.crash().start());
    let after = Vec::from_iter((0..3).map(|_| tally.add(1).start()));
    let error = crash.await.unwrap_err();
    assert_eq!((error.kind(), error.may_have_run()), (ErrorKind::Panicked, true));
    assert_eq!(error.panic_message(), Some("it blew up"));
    assert_says(error, "entity tally \"alice\"");
    assert_eq!((before.await.unwrap(), try_join_all(after).await.unwrap()), (5, vec![1, 2, 3]));
}

async fn what_a_tell_leaves_unread_is_reported(on: Transport) {
    let world = World::new(on, 1).await;
    let mut events = Hive::current().events();
    world.tally("alice").take(1).tell().await.unwrap();
    world.tally("alice").crash().tell().await.unwrap();
    let mut seen = Vec::new();
    while seen.len() < 2 {
        match events.recv().await.unwrap() {
            Event::UnreadError { error, .. } => seen.push(error),
            Event::DeadLetter { error, .. } => seen.push(error.to_string()),
            _ => {}
        }
    }
    assert_says(&seen[0], "only 0 left");
    assert_says(&seen[1], "it blew up");
}

async fn a_call_that_times_out_in_the_mailbox_never_begins(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    let held = tally.hold("a gate".into()).start();
    world.journal.until("at a gate").await;
    assert_eq!(failure(tally.add(1).timeout(50 * MILLISECOND).await).0, (ErrorKind::Timeout, true));
    world.journal.open("a gate");
    assert_eq!((held.await.unwrap(), tally.add(0).await.unwrap()), (1, 0));
}

async fn an_output_goes_from_owner_to_owner(on: Transport) {
    let world = World::new(on, 2).await;
    let (first, second) = (world.key_on(1, "a").await, world.key_on(2, "b").await);
    let (first, second) = (world.tally(&first), world.tally(&second));
    second.add(100).await.unwrap();
    let there_and_back =
        first.add(5).resume_on(&second, TallyRef::add).resume_on(&first, TallyRef::add);
    assert_eq!(there_and_back.await.unwrap(), 110);

    // The second job runs although the caller hears nothing.
    let key = first.hold("a gate".into()).start();
    let forwarded = first.own_key().resume_on(&second, TallyRef::write).start();
    first.hold_concurrently("its turn".into()).try_tell().unwrap();
    world.journal.until("at a gate").await;
    world.cut_off(&world.node(0));
    world.journal.open("a gate");
    world.journal.until(&format!("{} {} on 2", first.key(), second.key())).await;
    world.reconnect(&world.node(0));
    assert_eq!((key.await.unwrap(), forwarded.await.unwrap()), (1, ()));
}

async fn a_later_step_that_fails_says_that_an_earlier_one_ran(on: Transport) {
    let world = World::new(on, 2).await;
    let call = world.tally("alice").add(1).resume_on(&world.tally("broken"), TallyRef::add);
    assert_eq!(failure(call.await).0, (ErrorKind::Terminated, true));
}

async fn concurrent_and_deferred_jobs_let_others_pass(on: Transport) {
    let world = World::new(on, 1).await;
    let tally = world.tally("alice");
    let concurrent = tally.hold_concurrently("a gate".into()).start();
    // More than one entity may have in flight.
    let deferred = Vec::from_iter((0..1_500).map(|_| tally.next_total().start()));
    tally.add(7).await.unwrap();
    tally.publish().await.unwrap();
    world.journal.open("a gate");
    assert_eq!(concurrent.await.unwrap(), 7);
    assert_eq!(try_join_all(deferred).await.unwrap(), [7; 1_500]);
}

async fn a_full_entity_delays_no_other(on: Transport) {
    let world = World::new(on, 1).await;
    let full = world.tally("full");
    full.hold("a gate".into()).tell().await.unwrap();
    world.journal.until("at a gate").await;
    let accepted =
        std::iter::repeat_with(|| full.add(1).try_tell()).take_while(Result::is_ok).count();
    assert_eq!(accepted, 1_023 + 8_192);
    assert_eq!(failure(full.add(1).start().await).0, (ErrorKind::Full, false));
    assert_eq!(
        failure(full.add(1).timeout(50 * MILLISECOND).tell().await).0,
        (ErrorKind::Timeout, false)
    );

    assert_eq!(world.tally("other").add(1).await.unwrap(), 1);
    world.journal.open("a gate");
    assert_eq!(full.add(0).await.unwrap(), accepted as u64);
}

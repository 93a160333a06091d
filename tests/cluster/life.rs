//! When an entity starts and stops.

use std::rc::Rc;

use futures::future::try_join_all;
use tokio::time::{Instant, sleep};
use workhive::cluster::{Cluster, Entity};
use workhive::testing::TestCluster;
use workhive::{Actor, ErrorKind};

use crate::common::{MILLISECOND, MINUTE, SECOND, assert_says};
use crate::harness::{Transport::Memory, *};

#[test]
fn it_stops_when_idle_and_starts_afresh_at_its_next_call() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let tally = world.tally("alice");
        tally.tick_every(7 * SECOND).await.unwrap();
        for total in 1..4 {
            sleep(119 * SECOND).await;
            assert_eq!(tally.add(1).await.unwrap(), total);
        }
        let last_call = Instant::now();
        world.journal.until("stop alice").await;
        assert!((120..=135).contains(&last_call.elapsed().as_secs()));
        assert_eq!(tally.add(1).await.unwrap(), 1);
    });
}

#[test]
fn it_is_not_idle_while_a_caller_waits() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let held = world.tally("held").hold("a gate".into()).timeout(60 * MINUTE).start();
        let deferred = world.tally("deferred").next_total().timeout(10 * MINUTE).start();
        sleep(9 * MINUTE).await;
        assert_eq!(world.journal.with("stop"), [""; 0]);

        assert_eq!(failure(deferred.await).0, (ErrorKind::Timeout, true));
        world.journal.until("stop deferred").await;
        world.journal.open("a gate");
        assert_eq!(held.await.unwrap(), 1);
    });
}

#[test]
fn a_call_that_comes_during_the_stop_hook_waits_for_it() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let tally = world.tally("slow");
        tally.add(5).await.unwrap();
        world.journal.until("at the stop hook").await;
        let next = tally.add(1).start();
        sleep(SECOND).await;
        world.journal.open("the stop hook");
        assert_eq!(next.await.unwrap(), 1);
        assert_eq!(
            world.journal.with(" slow"),
            ["start slow on 1", "stop slow on 1", "start slow on 1"]
        );
    });
}

#[test]
fn the_calls_behind_a_quit_go_to_a_fresh_actor() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let tally = world.tally("alice");
        let mut replies = Vec::new();
        for _ in 0..3 {
            replies.extend([tally.add(1).start(), tally.add(1).start()]);
            tally.retire().try_tell().unwrap();
        }
        assert_eq!(try_join_all(replies).await.unwrap(), [1, 2, 1, 2, 1, 2]);
    });
}

#[test]
fn a_start_hook_that_fails_fails_the_calls_with_its_cause() {
    paused(async {
        let world = World::new(Memory, 1).await;
        for starts in 1..3 {
            let (kind, text) = failure(world.tally("broken").add(1).await);
            assert_eq!(kind, (ErrorKind::Terminated, false));
            assert_says(text, "the disk is full");
            assert_eq!(world.journal.with("start broken").len(), starts);
        }
    });
}

#[test]
fn a_factory_that_panics_fails_only_its_own_calls() {
    paused(async {
        let factory = |key: &str| Tally::new(&Journal::default(), key.parse().expect("no number"));
        let test = TestCluster::start(1, move |node| node.register(factory)).await;
        let (kind, text) = failure(test.node(0).entity::<Tally>("x").node().await);
        assert_eq!(kind, (ErrorKind::Terminated, false));
        assert_says(text, "no number");
        assert_eq!(test.node(0).entity::<Tally>("7").node().await.unwrap(), 7);
    });
}

#[test]
fn at_the_limit_the_entity_that_was_used_longest_ago_stops() {
    paused(async {
        let world = World::with(Memory, 1, Cluster::builder().max_entities(3)).await;
        for key in ["a", "b", "c", "a", "d"] {
            world.tally(key).add(1).await.unwrap();
            sleep(MILLISECOND).await;
        }
        assert_eq!(world.journal.with("stop"), ["stop b on 1"]);
    });
}

#[test]
fn many_keys_pass_through_a_small_limit() {
    paused(async {
        let world = World::with(Memory, 1, Cluster::builder().max_entities(50)).await;
        let calls = (0..3_000).map(|n| world.tally(&n.to_string()).add(n).into_future());
        assert!(try_join_all(calls).await.unwrap().into_iter().eq(0..3_000));
        let mut alive = 0;
        for line in world.journal.with("") {
            alive += if line.starts_with("start") { 1 } else { -1 };
            assert!(alive <= 50);
        }
    });
}

#[test]
fn a_call_waits_while_all_entities_at_the_limit_are_busy() {
    paused(async {
        let world = World::with(Memory, 1, Cluster::builder().max_entities(1)).await;
        let held = world.tally("a").hold("a gate".into()).start();
        assert_eq!(failure(world.tally("b").add(1).timeout(SECOND).await).0.0, ErrorKind::Timeout);
        let patient = world.tally("c").add(1).start();
        world.journal.open("a gate");
        assert_eq!((held.await.unwrap(), patient.await.unwrap()), (1, 1));
        assert_eq!(world.journal.with("start b"), [""; 0]);
    });
}

#[derive(Actor)]
#[actor(entity = "on-a-thread", thread, on_panic = Resume)]
struct OnAThread(Rc<u8>);

#[workhive::jobs(remote)]
impl OnAThread {
    pub fn ask_blocking(&self, other: String) -> Result<u8, String> {
        let call = self.cluster().entity::<Self>(other).read();
        call.wait().map_err(|error| format!("{:?}", error.kind()))
    }

    #[job(local)]
    pub async fn read(&self) -> u8 {
        *self.0
    }

    pub fn set_and_panic(&mut self, value: u8) {
        self.0 = Rc::new(value);
        panic!("it blew up");
    }
}

#[test]
fn an_entity_keeps_its_actor_settings() {
    in_real_time(async {
        let test = TestCluster::start(2, |node| node.register(|_| OnAThread(Rc::new(1)))).await;
        let entity = |key| test.node(0).entity::<OnAThread>(key);
        assert_eq!(failure(entity("b").set_and_panic(2).await).0.0, ErrorKind::Panicked);
        assert_eq!(entity("a").ask_blocking("b".into()).await.unwrap(), Ok(2));
        assert_eq!(entity("a").ask_blocking("a".into()).await.unwrap(), Err("Deadlock".into()));
    });
}

#[test]
fn an_entity_that_no_cluster_has_started_has_no_key() {
    paused(async {
        let actor = OnAThread::spawn_with(|| OnAThread(Rc::new(1)));
        assert_eq!(actor.read().await.unwrap(), 1);
        assert_says(
            actor.ask_blocking("b".into()).await.unwrap_err(),
            "when a cluster has started it",
        );
    });
}

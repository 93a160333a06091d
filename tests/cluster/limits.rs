//! Values that do not travel, and the credits that bound what is in flight.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use workhive::cluster::Cluster;
use workhive::testing::TestCluster;
use workhive::{Actor, ErrorKind};

use crate::common::{MILLISECOND, assert_says};
use crate::harness::{Transport::Memory, *};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Value {
    Nested(Vec<Value>),
    Pairs(BTreeMap<(u8, u8), u128>),
    Float(f64),
    #[serde(skip)]
    Unsendable,
    #[serde(deserialize_with = "blow_up")]
    Bomb(()),
}

fn blow_up<'de, D: serde::Deserializer<'de>>(_: D) -> Result<(), D::Error> {
    panic!("it blew up")
}

#[derive(Actor)]
#[actor(entity = "mirror")]
struct Mirror;

#[workhive::jobs(remote)]
impl Mirror {
    pub fn reflect(&self, value: Value) -> Value {
        value
    }

    pub fn unsendable(&self) -> Value {
        Value::Unsendable
    }
}

#[test]
fn a_value_that_does_not_travel_fails_its_call_alone() {
    paused(async {
        let mut test = TestCluster::start(1, |node| node.register(|_| Mirror)).await;
        let mirror = test.add_caller().await.entity::<Mirror>("one");
        let deep = (0..200).fold(Value::Float(0.0), |inner, _| Value::Nested(vec![inner]));
        for (call, has_run, says) in [
            (mirror.reflect(Value::Unsendable), false, "the input of `reflect` cannot be encoded"),
            (mirror.unsendable(), true, "the output of `unsendable` cannot be encoded"),
            (mirror.reflect(Value::Bomb(())), false, "panicked"),
            (mirror.reflect(deep), false, "depth limit"),
        ] {
            let (kind, text) = failure(call.await);
            assert_eq!(kind, (ErrorKind::Invalid, has_run));
            assert_says(text, says);
        }
        let odd = || {
            Value::Nested(vec![
                Value::Pairs([((1, 2), u128::MAX)].into()),
                Value::Float(f64::INFINITY),
            ])
        };
        assert_eq!(mirror.reflect(odd()).await.unwrap(), odd());
    });
}

#[test]
fn the_size_limit_can_be_raised() {
    paused(async {
        let world = World::with(Memory, 1, Cluster::builder().max_message(16 << 20)).await;
        let reply = world.tally("alice").inflate("x".repeat(5 << 20), 9 << 20).await.unwrap();
        assert_eq!(reply.len(), 9 << 20);
    });
}

/// How many calls of this size can be told to a stuck entity before one has to wait.
async fn room(world: &World, key: &str, bytes: usize) -> usize {
    let tally = world.tally(key);
    tally.hold("a gate".into()).tell().await.unwrap();
    let mut sent = 0;
    while tally.inflate("x".repeat(bytes), 0).timeout(MILLISECOND).tell().await.is_ok() {
        sent += 1;
    }
    sent
}

#[test]
fn many_full_entities_are_bounded_together_and_delay_no_other() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let mut rooms = Vec::new();
        for n in 0..9 {
            rooms.push(room(&world, &n.to_string(), 1 << 19).await);
        }
        // 4 MiB for one entity, and 32 MiB for all those of one process.
        assert_eq!(rooms, [8, 8, 8, 8, 8, 8, 8, 8, 0]);
        assert_eq!(world.tally("other").inflate("x".repeat(1 << 19), 1).await.unwrap(), "x");
    });
}

#[test]
#[should_panic = "takes a method of `cluster::harness::entity::TallyRef` by its path"]
fn an_output_cannot_go_to_a_closure() {
    paused(async {
        let world = World::new(Memory, 1).await;
        let _ = world.tally("a").add(1).resume_on(&world.tally("b"), |b, n| b.add(n + 1));
    });
}

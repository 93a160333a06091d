//! Processes whose code for one kind of entity differs.

use serde::{Deserialize, Serialize};
use workhive::cluster::Cluster;
use workhive::{Actor, ErrorKind};

use crate::common::assert_says;
use crate::harness::*;

super::on_both_transports!(
    an_old_process_runs_what_it_understands_and_names_the_rest,
    a_new_process_takes_old_calls_if_what_it_added_is_optional,
    a_kind_lives_only_where_it_is_registered,
);

#[derive(Actor)]
#[actor(entity = "shop")]
struct Old;

#[derive(Serialize, Deserialize)]
struct OldOrder {
    item: String,
    count: u32,
}

#[workhive::jobs(remote)]
impl Old {
    pub fn order(&self, order: OldOrder) -> String {
        format!("{} × {}", order.count, order.item)
    }

    pub fn find(&self, item: String) -> String {
        item
    }

    pub fn price(&self, _item: u64) -> u32 {
        7
    }

    pub fn stock(&self) -> u32 {
        3
    }
}

#[derive(Actor)]
#[actor(entity = "shop")]
struct New;

#[derive(Serialize, Deserialize)]
struct NewOrder {
    #[serde(default)]
    is_gift: bool,
    count: u32,
    item: String,
}

#[workhive::jobs(remote)]
impl New {
    pub fn order(&self, order: NewOrder) -> String {
        format!("{} × {}, {}", order.count, order.item, order.is_gift)
    }

    pub fn find(&self, item: String, colour: Option<String>) -> String {
        format!("{item}, {colour:?}")
    }

    pub fn price(&self, _item: String) -> u32 {
        7
    }

    pub fn stock(&self) -> Vec<String> {
        Vec::new()
    }

    pub fn refund(&self) {}
}

/// Gives a node that only calls, and the world that must outlive it.
async fn hosted(on: Transport, register: impl FnOnce(&Cluster)) -> (Cluster, World) {
    let mut world = World::new(on, 0).await;
    let host = world.add_caller().await;
    register(&host);
    host.start().await.unwrap();
    (world.node(0), world)
}

async fn an_old_process_runs_what_it_understands_and_names_the_rest(on: Transport) {
    let (caller, _world) = hosted(on, |host| host.register(|_| Old).unwrap()).await;
    let shop = caller.entity::<New>("north");
    let order = NewOrder { is_gift: true, count: 2, item: "tea".into() };
    assert_eq!(shop.order(order).await.unwrap(), "2 × tea");

    for ((kind, text), has_run, says) in [
        (failure(shop.refund().await), false, "no remote job `refund`"),
        (
            failure(shop.price("tea".into()).await),
            false,
            "the input of `price` does not decode: argument 1",
        ),
        (
            failure(shop.find("tea".into(), Some("green".into())).await),
            false,
            "more arguments than the 1",
        ),
        (failure(shop.stock().await), true, "the output of `stock` does not decode"),
    ] {
        assert_eq!(kind, (ErrorKind::Invalid, has_run));
        assert_says(text, says);
    }
}

async fn a_new_process_takes_old_calls_if_what_it_added_is_optional(on: Transport) {
    let (caller, _world) = hosted(on, |host| host.register(|_| New).unwrap()).await;
    let shop = caller.entity::<Old>("north");
    assert_eq!(
        shop.order(OldOrder { item: "tea".into(), count: 2 }).await.unwrap(),
        "2 × tea, false"
    );
    assert_eq!(shop.find("tea".into()).await.unwrap(), "tea, None");
}

async fn a_kind_lives_only_where_it_is_registered(on: Transport) {
    let mut world = World::new(on, 2).await;
    let host = world.add_caller().await;
    host.register(|_| Old).unwrap();
    host.start().await.unwrap();
    world.settle().await;
    let status = world.scheduler().cluster_status().await.unwrap().unwrap();
    let shards = status.members.iter().map(|member| format!("{:?}", member.shards));
    let mut shards = Vec::from_iter(shards);
    shards.sort();
    assert_eq!(shards, [r#"{"shop": 16}"#, r#"{"tally": 8}"#, r#"{"tally": 8}"#, "{}"]);
    assert_eq!(world.tally_from(3, "alice").add(1).await.unwrap(), 1);
}

//! What the command line shows of a cluster, and how it makes its tables.

use workhive::Actor;
use workhive::cluster::{Cluster, Durable};

use crate::support::*;

on_both_stores! {
    status_shows_processes_shards_entities_and_moves
    migrate_makes_the_tables_or_prints_them
    durable_entities_are_listed_and_shown
}

#[derive(Actor)]
#[actor(entity = "cart")]
struct Cart;

#[workhive::jobs(remote)]
impl Cart {
    pub fn touch(&self) {}
}

async fn status_shows_processes_shards_entities_and_moves(store: Store) {
    let scheduler = store.open().await;
    assert!(store.run("status --json").json()["cluster"].is_null());
    let cluster = Cluster::builder().shards(4).build(&scheduler).await.unwrap();
    cluster.register(|_| Cart).unwrap();
    cluster.start().await.unwrap();
    cluster.entity::<Cart>("alice").touch().await.unwrap();
    // A start renews the lease, which stores the number of entities.
    while scheduler.cluster_status().await.unwrap().unwrap().kinds[0].entities == 0 {
        cluster.start().await.unwrap();
    }

    let status = store.run("status").ok();
    assert_eq!(line(&status, "cart"), "cart 1 1 4 0");
    assert_says(&status, &format!(":{}", std::process::id()));
    assert_says(&status, "4 of cart");

    cluster.shutdown(HOUR).await.unwrap();
    let status = store.run("status").ok();
    assert_says(&status, "a process that has gone");
    assert_says(&status, "warning: no live process hosts the entity cart");
    assert_eq!(store.run("status --json").json()["cluster"]["moves"][0]["kind"], "cart");
}

async fn migrate_makes_the_tables_or_prints_them(store: Store) {
    store.run("migrate").ok();
    assert_says(store.run("migrate --cluster --sql").ok(), "workhive_shards");
    assert!(store.run("status --json").json()["cluster"].is_null());
    assert_says(store.run("migrate --cluster").ok(), "it has the tables for entities");
    assert_eq!(store.run("migrate --cluster --sql").ok(), "");
    assert_eq!(store.run("status --json").json()["cluster"]["shards"], 0);
}

#[derive(Actor, Default, serde::Serialize, serde::Deserialize)]
#[actor(entity = "meter", durable)]
struct Meter(u128);

#[workhive::jobs(remote)]
impl Meter {
    pub fn fill(&mut self) {
        self.0 = u128::MAX;
        self.remind_every("refill", HOUR, MeterRef::fill);
    }
}

async fn durable_entities_are_listed_and_shown(store: Store) {
    let scheduler = store.open().await;
    store.run("entities meter").fails(1, "this store has no cluster");
    let cluster = Cluster::builder().build(&scheduler).await.unwrap();
    cluster.register(|_| Meter::default()).unwrap();
    cluster.start().await.unwrap();
    let keys = (0..600).map(|n| n.to_string()).chain(["\x1b[2J".to_owned()]);
    futures::future::try_join_all(keys.map(|key| cluster.entity::<Meter>(key).fill().start()))
        .await
        .unwrap();

    let listed = store.run("entities meter").ok();
    assert!(listed.lines().count() == 602 && !listed.contains('\x1b'));
    assert_eq!(store.run("entities meter --json -n 3").ok().lines().count(), 3);
    let shown = store.run("entity meter 7").ok();
    assert_eq!(line(&shown, "state"), format!("state {}", u128::MAX));
    assert_says(line(&shown, "reminder"), "reminder \"refill\" fill");
    assert_says(store.run("entity meter 7 --json").ok(), &format!("\"state\":{}", u128::MAX));
    store.sql("UPDATE workhive_stored_calls SET failures = 2 WHERE key = '7'").await;
    assert_says(
        store.run("status").ok(),
        "1 of the reminders and durable tells to meter keep failing",
    );
    store.run("entity meter nobody").fails(1, "nothing is stored");
    store.run("entities metre").fails(1, "the kinds are: meter");
}

//! What the command line shows of a cluster, and how it makes its tables.

use workhive::Actor;
use workhive::cluster::Cluster;

use crate::support::*;

on_both_stores! {
    status_shows_processes_shards_entities_and_moves
    migrate_makes_the_tables_or_prints_them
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

//! The views of a cluster and its durable entities.

use serde::{Deserialize, Serialize};
use workhive::Actor;
use workhive::cluster::Durable;
use workhive::testing::TestCluster;

use crate::common::HOUR;
use crate::support::*;
use crate::webdriver::Browser;

#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "cart", durable)]
struct Cart {
    items: Vec<String>,
}

#[workhive::jobs(remote)]
impl Cart {
    pub fn add(&mut self, item: String) {
        self.items.push(item.clone());
        self.remind_every(&item, HOUR, CartRef::count);
    }

    pub fn count(&self) -> usize {
        self.items.len()
    }
}

async fn carts() -> (TestCluster, Console) {
    let test = TestCluster::start(2, |node| node.register(|_| Cart::default())).await;
    let console = Console::new().scheduler(test.scheduler().clone());
    (test, console)
}

#[tokio::test]
async fn entities_come_in_pages_and_their_state_can_be_hidden() {
    let (test, console) = carts().await;
    for key in 10..70 {
        test.node(0).entity::<Cart>(key.to_string()).add("tea".into()).await.unwrap();
    }
    let (first, second) = (
        read(&console, "entities&kind=cart").await,
        read(&console, "entities&kind=cart&after=59").await,
    );
    assert_eq!((&first["entities"][49]["key"], &first["has_more"]), (&"59".into(), &true.into()));
    assert_eq!((&second["entities"][0]["key"], &second["has_more"]), (&"60".into(), &false.into()));
    assert_eq!(
        read(&console, "entity&kind=cart&key=10").await["state"]["text"],
        r#"{"items":["tea"]}"#
    );
    assert!(
        read(&console.hide_payloads(), "entity&kind=cart&key=11").await["state"]["text"].is_null()
    );
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_cluster_shows_its_processes_shards_and_moves() {
    let (test, console) = carts().await;
    let browser = Browser::open(console, "").await;
    browser.click("Cluster").await;
    browser.sees("[data-key=Entities] tbody", "cart 0 2 256 0").await;
    browser.sees("[data-key=Processes] tbody", "cart 128 shards, 0 entities").await;

    for node in 0..2 {
        test.node(node).shutdown(HOUR).await.unwrap();
    }
    browser.sees(".alerts", "No live process hosts cart").await;
    browser.sees("[data-key='Last moves'] tbody", "a process that has gone nobody").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_entity_is_found_with_its_state_and_reminders_as_text() {
    let (test, console) = carts().await;
    test.node(0).entity::<Cart>("<b>a&b #1</b>").add("<i>tea</i>".into()).await.unwrap();
    let browser = Browser::open(console, "#cluster").await;
    browser.click("cart").await;
    browser.click("<b>a&b #1</b>").await;
    browser.sees("h1", "cart <b>a&b #1</b>").await;
    browser.sees(".values", "\"<i>tea</i>\"").await;
    browser.sees("tbody", "<i>tea</i> count").await;
}

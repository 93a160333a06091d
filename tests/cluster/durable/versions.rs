//! State that was stored by another version of its type.

use serde::{Deserialize, Serialize};
use workhive::cluster::{Durable, StoredState};
use workhive::{Actor, BoxError, ErrorKind};

use super::support::*;

super::on_both_stores!(
    a_new_field_with_a_default_loads_before_the_start_hook,
    an_upgrade_serves_a_larger_change_and_an_old_process_leaves_it_alone,
    a_state_that_does_not_load_fails_its_calls_by_name_and_stays_as_it_is,
);

#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "user", durable)]
struct First {
    name: String,
}

#[workhive::jobs(remote)]
impl First {
    pub fn rename(&mut self, name: String) {
        self.name = name;
    }
}

/// The same version, with one more field.
#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "user", durable, on_start = Self::count_start)]
struct Extended {
    name: String,
    #[serde(default)]
    starts: u32,
}

#[workhive::jobs(remote)]
impl Extended {
    fn count_start(&mut self) {
        self.starts += 1;
        if self.name.is_empty() {
            self.remind_after("greet", HOUR, ExtendedRef::show);
        }
    }

    pub fn show(&self) -> String {
        format!("{} {}", self.name, self.starts)
    }
}

#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "user", durable, version = 2, upgrade = Self::upgrade)]
enum Second {
    #[default]
    Unknown,
    Named(String, String),
}

#[workhive::jobs(remote)]
impl Second {
    fn upgrade(stored: StoredState) -> Result<Self, BoxError> {
        let First { name } = stored.decode()?;
        let (given, family) =
            name.split_once(' ').ok_or(format!("version {} has one word", stored.version()))?;
        Ok(Self::Named(given.to_owned(), family.to_owned()))
    }

    pub fn swap(&mut self) {
        if let Self::Named(given, family) = self {
            std::mem::swap(given, family);
        }
    }
}

async fn with_first(store: &Store, name: &str) {
    let cluster = store.hosting::<First>().await;
    cluster.entity::<First>("1").rename(name.to_owned()).await.unwrap();
    cluster.shutdown(MINUTE).await.unwrap();
}

async fn a_new_field_with_a_default_loads_before_the_start_hook(store: Store) {
    with_first(&store, "one two").await;
    let cluster = store.hosting::<Extended>().await;
    assert_eq!(cluster.entity::<Extended>("1").show().await.unwrap(), "one two 1");
    assert_eq!(store.state("user", "1").await.unwrap(), r#"{"name":"one two"}"#);

    assert_eq!(cluster.entity::<Extended>("2").show().await.unwrap(), " 1");
    assert_eq!(store.scheduler.stored_entity("user", "2").await.unwrap().unwrap().pending.len(), 1);
}

async fn an_upgrade_serves_a_larger_change_and_an_old_process_leaves_it_alone(store: Store) {
    with_first(&store, "one two").await;
    let new = store.hosting::<Second>().await;
    new.entity::<Second>("1").swap().await.unwrap();
    new.shutdown(MINUTE).await.unwrap();

    let old = store.hosting::<First>().await;
    let (kind, text) = failure(old.entity::<First>("1").rename("three".into()).await);
    assert_eq!(kind, (ErrorKind::Terminated, false));
    assert_says(text, "has version 2, and this process knows only version 1");
    assert_eq!(store.state("user", "1").await.unwrap(), r#"{"Named":["two","one"]}"#);
}

async fn a_state_that_does_not_load_fails_its_calls_by_name_and_stays_as_it_is(store: Store) {
    with_first(&store, "one").await;
    let cluster = store.hosting::<Second>().await;
    for (state, says) in
        [(r#"{"name":"one"}"#, "version 1 has one word"), ("{", "EOF while parsing")]
    {
        store.sql(&format!("UPDATE workhive_entities SET state = '{state}'")).await;
        let (kind, text) = failure(cluster.entity::<Second>("1").swap().await);
        assert_eq!(kind, (ErrorKind::Terminated, false));
        assert_says(&text, "entity user \"1\"");
        assert_says(text, says);
        assert_eq!(store.state("user", "1").await.unwrap(), state);
    }
    cluster.entity::<Second>("2").swap().await.unwrap();
}

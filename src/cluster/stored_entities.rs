//! What an operator can read of durable entities, from the store alone.

use std::time::{Duration, SystemTime};

use serde::{Serialize, Serializer};

use super::model::error::ClusterError;
use super::status::serialize_time;
use super::store::{ClusterStore, DueCall, EntityRow};
use crate::scheduler::{Scheduler, Time};

/// How many reminders and durable tells the details of an entity list.
const PENDING_CALLS: i64 = 200;

impl Scheduler {
    /// Up to `limit` of the [durable](super::Durable) entities of a kind that have a stored state, in
    /// the order of their keys. For the next page, give the last key as `after`.
    ///
    /// # Errors
    ///
    /// If the store cannot be read.
    pub async fn stored_entities(
        &self,
        kind: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<StoredEntity>, ClusterError> {
        let store = ClusterStore::of(self);
        if store.identity().await?.is_none() {
            return Ok(Vec::new());
        }
        Ok(store
            .list_entities(kind, after, limit)
            .await?
            .into_iter()
            .map(StoredEntity::of)
            .collect())
    }

    /// What is stored for one durable entity, or `None` if there is nothing. It does not start the
    /// entity.
    ///
    /// # Errors
    ///
    /// If the store cannot be read.
    pub async fn stored_entity(
        &self,
        kind: &str,
        key: &str,
    ) -> Result<Option<EntityDetails>, ClusterError> {
        let store = ClusterStore::of(self);
        if store.identity().await?.is_none() {
            return Ok(None);
        }
        let (row, state) = store.entity_state(kind, key).await?.unzip();
        let calls = store.calls_for(kind, key, PENDING_CALLS).await?;
        let pending = Vec::from_iter(calls.into_iter().map(PendingCall::of));
        let details = EntityDetails { stored: row.map(StoredEntity::of), state, pending };
        Ok((details.state.is_some() || !details.pending.is_empty()).then_some(details))
    }
}

/// A durable entity that has a state. Made by [`Scheduler::stored_entities`].
///
/// It serialises as an object with these fields, and its time in RFC 3339.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StoredEntity {
    /// Its key.
    pub key: String,
    /// The `version` of the type that stored it.
    pub version: u32,
    /// The time of its last commit.
    #[serde(serialize_with = "serialize_time")]
    pub updated_at: SystemTime,
}

impl StoredEntity {
    fn of(row: EntityRow) -> Self {
        Self { key: row.key, version: row.version, updated_at: Time(row.updated_at).into() }
    }
}

/// All that is stored for one entity. Made by [`Scheduler::stored_entity`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntityDetails {
    /// `None` if it has no state, and only calls that wait for it.
    pub stored: Option<StoredEntity>,
    /// Its state, as JSON.
    pub state: Option<String>,
    /// Up to 200 of its reminders and the durable tells to it, by when they are due.
    pub pending: Vec<PendingCall>,
}

/// A reminder, or a durable tell that has not run yet.
///
/// It serialises as an object with these fields, its time in RFC 3339, and `period_seconds` for its
/// period.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PendingCall {
    /// The job that it calls.
    pub method: String,
    /// Its name, if it is a reminder.
    pub reminder: Option<String>,
    /// How often it runs, if it repeats.
    #[serde(rename = "period_seconds", serialize_with = "serialize_seconds")]
    pub period: Option<Duration>,
    /// When it is next to run.
    #[serde(serialize_with = "serialize_time")]
    pub due_at: SystemTime,
    /// How often it has failed.
    pub failures: u32,
    /// Why it last failed.
    pub error: Option<String>,
}

impl PendingCall {
    fn of(call: DueCall) -> Self {
        let DueCall { method, reminder, failures, error, .. } = call;
        let period = call.period.map(|period| Duration::from_micros(period as u64));
        Self { method, reminder, period, due_at: Time(call.run_at).into(), failures, error }
    }
}

fn serialize_seconds<S: Serializer>(period: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
    period.map(|period| period.as_secs_f64()).serialize(to)
}

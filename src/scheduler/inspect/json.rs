//! `Serialize` for the inspection types, as for a status page. The keys are public API, and are
//! independent of the JSON in the store.

use std::time::SystemTime;

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value;

use super::counts::Counts;
use super::info::{Wait, WorkInfo};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Time, WorkFailure};

pub(super) fn rfc3339(time: SystemTime) -> String {
    Time::from(time).to_string()
}

/// Gives `null` for stored JSON that does not parse, so that one damaged value does not fail the
/// serialisation of a whole list.
fn or_null(stored: Result<Option<Value>>) -> Option<Value> {
    stored.unwrap_or_default()
}

impl Serialize for WorkInfo {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("id", &self.id())?;
        map.serialize_entry("kind", self.kind())?;
        map.serialize_entry("state", &self.state())?;
        map.serialize_entry("waits_for", self.waits_for())?;
        map.serialize_entry("name", &self.name())?;
        map.serialize_entry("tags", self.tags())?;
        map.serialize_entry("attempt", &self.attempt())?;
        map.serialize_entry("priority", &self.priority())?;
        map.serialize_entry("is_expedited", &self.is_expedited())?;
        map.serialize_entry("is_ephemeral", &self.is_ephemeral())?;
        map.serialize_entry("is_periodic", &self.is_periodic())?;
        map.serialize_entry("scheduled_at", &rfc3339(self.scheduled_at()))?;
        map.serialize_entry("next_run", &self.next_run().map(rfc3339))?;
        map.serialize_entry("finished_at", &self.finished_at().map(rfc3339))?;
        map.serialize_entry("progress", &or_null(self.progress()))?;
        map.serialize_entry("output", &or_null(self.output()))?;
        map.serialize_entry("failure", &self.failure())?;
        if let Some(key) = self.key() {
            map.serialize_entry("key", key)?;
        }
        if let Some(deadline) = self.expires_at() {
            map.serialize_entry("expires_at", &rfc3339(deadline))?;
        }
        if self.snoozes() > 0 {
            map.serialize_entry("snoozes", &self.snoozes())?;
        }
        map.end()
    }
}

/// As an object with the variant's name in snake case as its `reason`, and its fields.
impl Serialize for Wait {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (reason, field): (_, Option<(_, Value)>) = match self {
            Self::Delay { until } => ("delay", Some(("until", rfc3339(*until).into()))),
            Self::Constraint(unmet) => {
                ("constraint", Some(("constraint", unmet.stored_name().into())))
            }
            Self::NoSensor { constraint } => {
                ("no_sensor", Some(("constraint", constraint.stored_name().into())))
            }
            Self::Parent { id } => ("parent", Some(("id", id.0.into()))),
            Self::Paused { pause } => ("paused", Some(("kind", pause.stored_name().into()))),
            Self::NoWorker => ("no_worker", None),
            Self::ConcurrencyLimit => ("concurrency_limit", None),
            Self::RateLimit => ("rate_limit", None),
            Self::KeyConcurrencyLimit => ("key_concurrency_limit", None),
            Self::KeyRateLimit => ("key_rate_limit", None),
            Self::Isolation => ("isolation", None),
        };
        to.collect_map([("reason", reason.into())].into_iter().chain(field))
    }
}

/// As an object with `message`, `data`, `inherited_from` and, if it is true, `is_expired`.
impl Serialize for WorkFailure {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("message", self.message())?;
        map.serialize_entry("data", &or_null(self.data()))?;
        map.serialize_entry("inherited_from", &self.inherited_from())?;
        if self.is_expired() {
            map.serialize_entry("is_expired", &true)?;
        }
        map.end()
    }
}

/// As an object with a number for each state.
impl Serialize for Counts {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_map(self.iter())
    }
}

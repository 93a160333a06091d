//! The views of a hive. One [`sampler`] looks at the workers, and each view is made from its latest
//! snapshot: the table of [`groups`], the supervision [`tree`], and the [`waits`] between workers.

mod groups;
mod sampler;
mod tree;
mod waits;

use std::panic::resume_unwind;

use serde_json::{Value, json};

pub(super) use self::sampler::Sampler;
use self::sampler::Snapshot;
use super::params::Params;
use super::response::{Problem, millis};

impl Sampler {
    pub(super) async fn read(&self, view: &str, params: Params) -> Result<Value, Problem> {
        let make: fn(&Snapshot, &Params) -> Value = match view {
            "groups" => groups::table,
            "members" => groups::members,
            "tree" => |snapshot, _| tree::view(snapshot),
            "waits" => |snapshot, _| waits::view(snapshot),
            "incidents" => return Ok(self.incidents()),
            _ => return Err(Problem::not_found("such view")),
        };
        let snapshot = self.snapshot().await;
        // In a large hive this takes milliseconds, for which no actor should have to wait.
        let made = tokio::task::spawn_blocking(move || make(&snapshot, &params)).await;
        Ok(made.unwrap_or_else(|error| resume_unwind(error.into_panic())))
    }

    fn incidents(&self) -> Value {
        let sorts = self.hive().incidents().into_iter().map(|(kind, incidents)| {
            let latest = incidents.latest.into_iter().map(|it| {
                json!({ "worker": it.worker, "text": it.text, "at": millis(it.at), "count": it.count })
            });
            json!({ "kind": kind, "total": incidents.total, "latest": Value::from_iter(latest) })
        });
        json!({ "sorts": Value::from_iter(sorts) })
    }
}

/// Keeps the first `most` of `items` in the order of `compare`, without sorting the others.
fn keep_first<T>(items: &mut Vec<T>, most: usize, compare: impl Fn(&T, &T) -> std::cmp::Ordering) {
    if items.len() > most {
        items.select_nth_unstable_by(most, &compare);
        items.truncate(most);
    }
    items.sort_unstable_by(compare);
}

//! The jobs that have run longest, and the workers that they wait for.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Value, json};

use super::keep_first;
use super::sampler::{Snapshot, Tracked};

const MOST_JOBS: usize = 20;

/// Bounds on the graph: its workers, and the waits that are drawn for each.
const MOST_WORKERS: usize = 60;
const MOST_WAITS: usize = 8;

pub(super) fn view(snapshot: &Snapshot) -> Value {
    let mut longest = Vec::from_iter(snapshot.workers.iter().filter(|it| it.job_age.is_some()));
    let busy = longest.len();
    keep_first(&mut longest, MOST_JOBS, |one, other| {
        other.job_age.cmp(&one.job_age).then(one.sample.info.id().cmp(&other.sample.info.id()))
    });
    let by_id =
        HashMap::<_, _>::from_iter(snapshot.workers.iter().map(|it| (it.sample.info.id(), it)));

    // Depth first, so that the oldest job's waits are followed to their end before any other's.
    let (mut shown, mut seen) = (Vec::<&Tracked>::new(), BTreeSet::new());
    let mut next = Vec::from_iter(longest.iter().rev().copied());
    while let Some(worker) = next.pop().filter(|_| shown.len() < MOST_WORKERS) {
        if seen.insert(worker.sample.info.id()) {
            shown.push(worker);
            let awaited = worker.sample.info.waits_for().iter().take(MOST_WAITS);
            next.extend(awaited.filter_map(|id| by_id.get(id)));
        }
    }
    let workers = shown.iter().map(|worker| {
        let awaited = worker.sample.info.waits_for();
        let drawn = awaited.iter().filter(|id| seen.contains(id)).map(ToString::to_string);
        json!({ "worker": worker.json(), "waits_for": Value::from_iter(drawn), "waits": awaited.len() })
    });
    json!({ "busy": busy, "workers": Value::from_iter(workers) })
}

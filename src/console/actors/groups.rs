//! The table of actors, with a row for each name, and the members of one such group.

use std::collections::HashMap;

use serde::Serialize;
use serde_json::{Value, json};

use super::keep_first;
use super::sampler::{Snapshot, Tracked};
use crate::console::params::Params;

const MOST_ROWS: usize = 100;

/// The figures of some workers, added up.
#[derive(Clone, Copy, Default, Serialize)]
struct Figures {
    actors: usize,
    queued: usize,
    rate: f64,
    /// How many of the workers were busy, on average.
    busy: f64,
    panics: u64,
    restarts: u64,
    /// The age of the oldest running job.
    job_seconds: f64,
}

impl Figures {
    fn plus(self, worker: &Tracked) -> Self {
        let info = &worker.sample.info;
        Self {
            actors: self.actors + 1,
            queued: self.queued + info.queued(),
            rate: self.rate + worker.rate,
            busy: self.busy + worker.busy,
            panics: self.panics + info.panics(),
            restarts: self.restarts + info.restarts(),
            job_seconds: self.job_seconds.max(worker.job_age.unwrap_or_default().as_secs_f64()),
        }
    }

    /// What the column `sort` is ordered by, with the greatest first.
    fn key(&self, sort: Option<&str>) -> f64 {
        match sort {
            Some("name") => 0.0,
            Some("actors") => self.actors as f64,
            Some("rate") => self.rate,
            Some("busy") => self.busy / self.actors as f64,
            Some("panics") => self.panics as f64,
            Some("restarts") => self.restarts as f64,
            Some("job") => self.job_seconds,
            _ => self.queued as f64,
        }
    }
}

pub(super) fn table(snapshot: &Snapshot, params: &Params) -> Value {
    let (mut groups, mut total) = (HashMap::<_, Figures>::new(), Figures::default());
    for worker in &snapshot.workers {
        let group = groups.entry(worker.sample.info.name()).or_default();
        (*group, total) = (group.plus(worker), total.plus(worker));
    }
    let search = params.get("search").map(str::to_lowercase);
    let matches =
        |name: &str| search.as_ref().is_none_or(|part| name.to_lowercase().contains(part));
    let mut rows = Vec::from_iter(groups.into_iter().filter(|(name, _)| matches(name)));
    let (matching, sort) = (rows.len(), params.get("sort"));
    keep_first(&mut rows, MOST_ROWS, |(name, one), (other_name, other)| {
        other.key(sort).total_cmp(&one.key(sort)).then(name.cmp(other_name))
    });
    let rows = rows.into_iter().map(|(name, figures)| json!({ "name": name, "figures": figures }));
    json!({ "total": total, "matching": matching, "groups": Value::from_iter(rows) })
}

pub(super) fn members(snapshot: &Snapshot, params: &Params) -> Value {
    let (name, sort) = (params.get("name").unwrap_or_default(), params.get("sort"));
    let members = snapshot.workers.iter().filter(|worker| worker.sample.info.name() == name);
    let mut rows = Vec::from_iter(members.map(|it| (Figures::default().plus(it).key(sort), it)));
    let matching = rows.len();
    keep_first(&mut rows, MOST_ROWS, |(key, one), (other_key, other)| {
        other_key.total_cmp(key).then(one.sample.info.id().cmp(&other.sample.info.id()))
    });
    json!({ "matching": matching, "members": Value::from_iter(rows.iter().map(|(_, it)| it.json())) })
}

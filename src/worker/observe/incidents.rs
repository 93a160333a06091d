//! A hive's latest failures, for the console. A listener to the hive's events would see them too,
//! but would make every start and stop of a worker cost an event.

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use parking_lot::Mutex;
use serde::Serialize;

/// How many of each sort are kept, so that a flood of one sort does not push out the others.
const KEPT: usize = 50;

const LONGEST_TEXT: usize = 2_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum IncidentKind {
    Panic,
    Deadlock,
    DeadLetter,
    UnreadError,
}

#[derive(Clone)]
pub(crate) struct Incident {
    pub(crate) worker: String,
    pub(crate) text: String,
    /// When it last happened, and how often in a row.
    pub(crate) at: SystemTime,
    pub(crate) count: u64,
}

/// The incidents of one sort.
#[derive(Clone, Default)]
pub(crate) struct Incidents {
    pub(crate) total: u64,
    /// Newest first.
    pub(crate) latest: VecDeque<Incident>,
}

/// `None` until someone asks for incidents to be kept.
#[derive(Default)]
pub(crate) struct IncidentLog(Mutex<Option<BTreeMap<IncidentKind, Incidents>>>);

impl IncidentLog {
    /// Gives the incidents since the first call.
    pub(crate) fn read(&self) -> BTreeMap<IncidentKind, Incidents> {
        self.0.lock().get_or_insert_default().clone()
    }

    #[cold]
    pub(crate) fn add(&self, kind: IncidentKind, worker: Option<&str>, text: &dyn ToString) {
        if self.0.lock().is_none() {
            return;
        }
        let (worker, mut text) = (worker.unwrap_or_default().to_owned(), text.to_string());
        text.truncate(text.char_indices().nth(LONGEST_TEXT).map_or(text.len(), |(at, _)| at));
        let (mut log, at) = (self.0.lock(), SystemTime::now());
        let Incidents { total, latest } = log.get_or_insert_default().entry(kind).or_default();
        *total += 1;
        match latest.front_mut().filter(|last| last.worker == worker && last.text == text) {
            Some(last) => (last.at, last.count) = (at, last.count + 1),
            None => latest.push_front(Incident { worker, text, at, count: 1 }),
        }
        latest.truncate(KEPT);
    }
}

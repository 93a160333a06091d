//! The outcomes that could not be written because another transaction has locked their work, or a
//! descendant of it. They wait here between tries, so that other outcomes are written meanwhile.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::scheduler::model::WorkId;
use crate::scheduler::ops::Completion;

/// The pause before the next try is a quarter of the time that an outcome has waited, within these
/// bounds.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

const WARN_AFTER: Duration = Duration::from_secs(5);
const WARN_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Postponed {
    /// The completions that are not being tried at the moment. They are all tried together.
    waiting: Vec<Completion>,
    retry_at: Option<Instant>,
    /// When each outcome was first postponed, by work id and claim token, until it is written.
    since: HashMap<(WorkId, i64), Instant>,
    warned_at: Option<Instant>,
}

impl Postponed {
    pub(super) fn add(&mut self, completion: Completion) {
        let (id, now) = (completion.id.0, Instant::now());
        let since = self.since.entry((completion.id, completion.token)).or_insert_with(|| {
            tracing::debug!(id, "an outcome waits for a lock");
            now
        });
        let waited = now - *since;
        if waited >= WARN_AFTER && self.warned_at.is_none_or(|at| now - at >= WARN_INTERVAL) {
            self.warned_at = Some(now);
            tracing::warn!(
                id,
                ?waited,
                "the scheduler cannot write the outcomes of work that another transaction keeps \
                 locked, and keeps trying"
            );
        }
        let retry_at = now + (waited / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.retry_at = Some(self.retry_at.map_or(retry_at, |at| at.min(retry_at)));
        self.waiting.push(completion);
    }

    /// Takes the completions if it is time to try them again.
    pub(super) fn take_due(&mut self) -> Vec<Completion> {
        match self.retry_at.take_if(|at| *at <= Instant::now()) {
            Some(_) => std::mem::take(&mut self.waiting),
            None => Vec::new(),
        }
    }

    /// The time until the next try, or `None` if nothing waits.
    pub(super) fn pause_left(&self) -> Option<Duration> {
        self.retry_at.map(|at| at.saturating_duration_since(Instant::now()))
    }

    pub(super) fn mark_written(&mut self, completions: &[Completion]) {
        if !self.since.is_empty() {
            completions.iter().for_each(|it| _ = self.since.remove(&(it.id, it.token)));
        }
    }

    /// How many outcomes have been postponed and are still unwritten.
    pub(super) fn count(&self) -> usize {
        self.since.len()
    }
}

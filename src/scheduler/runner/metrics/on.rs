use std::cell::Cell;
use std::time::Duration;

use metrics::{Counter, Gauge, Histogram, IntoF64, Label, counter, gauge, histogram};
use tokio::time::Instant;

use crate::scheduler::model::{AttemptOutcome, Time, WorkState};
use crate::scheduler::ops::{Claimed, KindFigures};

const OUTCOMES: [AttemptOutcome; 6] = [
    AttemptOutcome::Succeeded,
    AttemptOutcome::Failed,
    AttemptOutcome::Lost,
    AttemptOutcome::Released,
    AttemptOutcome::Snoozed,
    AttemptOutcome::Cancelled,
];

const WAITING: [WorkState; 3] = [WorkState::Pending, WorkState::Backoff, WorkState::Blocked];

/// The series that count what this process does with one kind of work.
pub(crate) struct KindMetrics {
    attempts: [(AttemptOutcome, Counter); OUTCOMES.len()],
    duration: Histogram,
    start_delay: Histogram,
    failed: Counter,
    rescued: Counter,
}

/// When an attempt began, and how long its work had been due by then.
pub(crate) struct AttemptStart(Instant, Duration);

impl KindMetrics {
    pub(crate) const ENABLED: bool = true;

    pub(crate) fn new(kind: &str) -> Self {
        let labels = [Label::new("kind", kind.to_owned())];
        let attempts = |outcome: AttemptOutcome| {
            let labels = [labels[0].clone(), Label::new("outcome", outcome.name())];
            (outcome, counter!("workhive_attempts_total", labels.iter()))
        };
        Self {
            attempts: OUTCOMES.map(attempts),
            duration: histogram!("workhive_attempt_duration_seconds", labels.iter()),
            start_delay: histogram!("workhive_attempt_start_delay_seconds", labels.iter()),
            failed: counter!("workhive_failed_work_total", labels.iter()),
            rescued: counter!("workhive_rescued_attempts_total", labels.iter()),
        }
    }

    pub(crate) fn attempt_began(&self, claimed: &Claimed) -> AttemptStart {
        AttemptStart(Instant::now(), claimed.at.now().since(claimed.work.run_at))
    }

    /// `outcome` gives `None` if the work was claimed and did not begin.
    pub(crate) fn attempt_ended(
        &self,
        AttemptStart(began, delay): AttemptStart,
        outcome: impl FnOnce() -> Option<AttemptOutcome>,
    ) {
        let Some(outcome) = outcome() else { return };
        if let Some((_, attempts)) = self.attempts.iter().find(|(it, _)| *it == outcome) {
            attempts.increment(1);
        }
        self.start_delay.record(delay);
        self.duration.record(began.elapsed());
    }

    pub(crate) fn work_failed(&self) {
        self.failed.increment(1);
    }

    pub(crate) fn attempt_rescued(&self) {
        self.rescued.increment(1);
    }
}

/// The series that describe one kind's queue in the store.
pub(crate) struct QueueGauges {
    waiting: [(WorkState, Gauge); WAITING.len()],
    oldest_due: Gauge,
}

impl QueueGauges {
    /// Gives `None` if no recorder takes these series.
    pub(crate) fn if_recorded(kind: &'static str) -> Option<Self> {
        let waiting = WAITING.map(|state| {
            (state, gauge!("workhive_waiting_work", "kind" => kind, "state" => state.to_string()))
        });
        let oldest_due = gauge!("workhive_oldest_due_work_seconds", "kind" => kind);
        (is_recorded(&oldest_due) || waiting.iter().any(|(_, gauge)| is_recorded(gauge)))
            .then_some(Self { waiting, oldest_due })
    }

    pub(crate) fn set(&self, figures: &KindFigures, now: Time) {
        for (state, gauge) in &self.waiting {
            let count = figures.counts.iter().find(|(it, _)| it == state).map_or(0, |it| it.1);
            gauge.set(count as f64);
        }
        self.oldest_due.set(figures.oldest_due.map_or(Duration::ZERO, |(due, _)| now.since(due)));
    }
}

/// The `metrics` crate has no way to ask whether a recorder is installed. But a gauge without a
/// recorder does not convert the value that it is given, which a probe can notice.
fn is_recorded(gauge: &Gauge) -> bool {
    struct Probe<'a>(&'a Cell<bool>);

    impl IntoF64 for Probe<'_> {
        fn into_f64(self) -> f64 {
            self.0.set(true);
            0.0
        }
    }

    let converted = Cell::new(false);
    gauge.increment(Probe(&converted));
    converted.get()
}

#[cfg(test)]
mod tests {
    #[test]
    fn without_a_recorder_no_queue_is_gauged() {
        assert!(super::QueueGauges::if_recorded("kind").is_none());
    }
}

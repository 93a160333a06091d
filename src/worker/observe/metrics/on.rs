use std::borrow::Cow;

use metrics::{Counter, Gauge, Histogram, Label, counter, gauge, histogram};
use tokio::time::Instant;

use crate::error::Error;

/// Workers with the same name share their figures.
pub(crate) struct Metrics(Box<Handles>);

struct Handles {
    workers: Gauge,
    queued: Gauge,
    jobs: Counter,
    duration: Histogram,
    panics: Counter,
    restarts: Counter,
}

/// When the running job began.
#[derive(Clone, Copy, Default)]
pub(crate) struct JobStart(Option<Instant>);

impl Metrics {
    pub(crate) const ENABLED: bool = true;

    pub(crate) fn new(name: impl FnOnce() -> Cow<'static, str>) -> Self {
        let labels = [Label::new("worker", name())];
        let handles = Handles {
            workers: gauge!("workhive_workers", labels.iter()),
            queued: gauge!("workhive_queued_jobs", labels.iter()),
            jobs: counter!("workhive_jobs_total", labels.iter()),
            duration: histogram!("workhive_job_duration_seconds", labels.iter()),
            panics: counter!("workhive_panics_total", labels.iter()),
            restarts: counter!("workhive_restarts_total", labels.iter()),
        };
        handles.workers.increment(1);
        Self(Box::new(handles))
    }

    pub(crate) fn job_queued(&self) {
        self.0.queued.increment(1);
    }

    pub(crate) fn job_dequeued(&self) {
        self.0.queued.decrement(1);
    }

    pub(crate) fn job_began(&self) -> JobStart {
        self.job_dequeued();
        JobStart(Some(Instant::now()))
    }

    pub(crate) fn job_ended(&self, JobStart(began): JobStart) {
        self.0.jobs.increment(1);
        self.0.duration.record(began.map(|began| began.elapsed()).unwrap_or_default());
    }

    pub(crate) fn panicked(&self) {
        self.0.panics.increment(1);
    }

    pub(crate) fn restarted(&self) {
        self.0.restarts.increment(1);
    }

    pub(crate) fn ended(&self) {
        self.0.workers.decrement(1);
    }
}

pub(crate) fn dead_letter(error: &Error) {
    let (worker, kind) =
        (error.worker_name().unwrap_or_default().to_owned(), format!("{:?}", error.kind()));
    counter!("workhive_dead_letters_total", "worker" => worker, "kind" => kind).increment(1);
}

pub(crate) fn unread_error(worker: &str) {
    counter!("workhive_unread_errors_total", "worker" => worker.to_owned()).increment(1);
}

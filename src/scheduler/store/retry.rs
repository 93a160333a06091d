//! Backing off from a store that fails, and logging that once a minute, not each time.

use std::time::Duration;

use tokio::time::Instant;

use crate::backoff::{doubled, jittered};
use crate::scheduler::model::error::SchedulerError;

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(3);
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct StoreRetry {
    /// What is being retried, worded to follow "the scheduler cannot" in the log.
    task: &'static str,
    longest_retry: Duration,
    failures: u32,
    retry_at: Option<Instant>,
    logged_at: Option<Instant>,
}

impl StoreRetry {
    pub(crate) fn new(task: &'static str) -> Self {
        Self { task, longest_retry: LONGEST_RETRY, failures: 0, retry_at: None, logged_at: None }
    }

    pub(crate) fn with_max_delay(self, limit: Duration) -> Self {
        Self { longest_retry: self.longest_retry.min(limit), ..self }
    }

    /// Records a failure, and returns how long to wait before trying again.
    pub(crate) fn failed(&mut self, error: &SchedulerError) -> Duration {
        self.failures = self.failures.saturating_add(1);
        if self.logged_at.is_none_or(|at| at.elapsed() >= LOG_INTERVAL) {
            self.logged_at = Some(Instant::now());
            tracing::warn!(
                error = error.to_string(),
                failures = self.failures,
                "the scheduler cannot {}, and keeps trying",
                self.task
            );
        }
        let delay = jittered(doubled(FIRST_RETRY, self.failures).min(self.longest_retry), 0.25);
        self.retry_at = Some(Instant::now() + delay);
        delay
    }

    pub(crate) fn succeeded(&mut self) {
        if self.failures > 0 {
            tracing::info!(failures = self.failures, "the scheduler can {} again", self.task);
            *self = Self::new(self.task).with_max_delay(self.longest_retry);
        }
    }

    /// What is left of the wait after the last failure.
    pub(crate) fn wait_left(&self) -> Option<Duration> {
        self.retry_at
            .map(|at| at.saturating_duration_since(Instant::now()))
            .filter(|left| !left.is_zero())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_its_cap() {
        let (mut retry, error) = (StoreRetry::new("test"), SchedulerError::store("test", "away"));
        for expected in [50, 100, 200, 400, 800, 1600, 3000, 3000] {
            let wait = retry.failed(&error).as_millis();
            assert!(wait.abs_diff(expected) <= expected / 4 + 1, "{wait} ms, not about {expected}");
        }
    }
}

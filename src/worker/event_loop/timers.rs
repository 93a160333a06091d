//! Timing jobs, for slow-job warnings and metrics.

use std::sync::Arc;
use std::time::Duration;

use super::watchdog::{SlowTimer, Watchdog};
use crate::worker::core::Core;
use crate::worker::observe::{JobStart, Metrics};

#[derive(Default)]
pub(super) struct JobTimers {
    watchdog: Option<Watchdog>,
    began: JobStart,
    /// An entity's lease. It is kept here so that other workers need no further test before a job.
    #[cfg(feature = "cluster")]
    pub(super) gate: Option<Arc<dyn crate::worker::core::JobGate>>,
}

impl JobTimers {
    /// `None` if neither metrics nor `warn_after` is enabled.
    #[inline]
    pub(super) fn new(core: &Arc<Core>, warn_after: Option<Duration>) -> Option<Box<Self>> {
        (Metrics::ENABLED || warn_after.is_some()).then(|| {
            let watchdog = warn_after.map(|limit| Watchdog::new(core, limit));
            Box::new(Self { watchdog, ..Self::default() })
        })
    }

    pub(super) fn start(&mut self, core: &Core) {
        self.began = core.config.metrics.job_began();
        if let Some(watchdog) = &self.watchdog {
            watchdog.start();
        }
    }

    /// For a concurrent job, which outlasts later jobs and so is timed by itself.
    pub(super) fn hand_over(&self) -> (JobStart, Option<Box<SlowTimer>>) {
        (self.began, self.watchdog.as_ref().map(Watchdog::hand_over))
    }

    /// Takes a job back from `hand_over`, so that `stop` records its whole time.
    pub(super) fn take_back(&mut self, began: JobStart) {
        self.began = began;
    }

    /// Shows an entity its state after a job.
    #[inline(always)]
    #[cfg_attr(not(feature = "cluster"), expect(unused_variables))]
    pub(super) fn show_state(this: Option<&Self>, state: &mut dyn std::any::Any) {
        #[cfg(feature = "cluster")]
        if let Some(gate) = this.and_then(|timers| timers.gate.as_ref()) {
            gate.clone().job_ended(state);
        }
    }

    pub(super) fn stop(&self, core: &Core) {
        core.config.metrics.job_ended(self.began);
        if let Some(watchdog) = &self.watchdog {
            watchdog.stop();
        }
    }
}

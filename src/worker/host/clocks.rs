//! Timing a job, for those who have asked: slow-job warnings and metrics.

use super::stopwatch::Stopwatch;
use crate::worker::core::Core;
use crate::worker::meter::Lap;

#[derive(Default)]
pub(super) struct Clocks {
    stopwatch: Option<Stopwatch>,
    lap: Lap,
}

impl Clocks {
    pub(super) fn new(stopwatch: Option<Stopwatch>) -> Self {
        Self { stopwatch, lap: Lap::default() }
    }

    #[inline]
    pub(super) fn start(&mut self, core: &Core) {
        self.lap = core.meter.job_began();
        if let Some(stopwatch) = &self.stopwatch {
            stopwatch.start();
        }
    }

    #[inline]
    pub(super) fn stop(&self, core: &Core) {
        core.meter.job_ended(self.lap);
        if let Some(stopwatch) = &self.stopwatch {
            stopwatch.stop();
        }
    }
}

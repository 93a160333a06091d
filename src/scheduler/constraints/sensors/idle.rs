//! Whether the processors are mostly unused.

use std::time::{Duration, Instant};

use sysinfo::{MINIMUM_CPU_UPDATE_INTERVAL, System};

/// How often the sources that give no notice of changes are read, while any work depends on them.
pub(crate) const SENSOR_INTERVAL: Duration = Duration::from_secs(10);

/// The machine becomes idle when the usage of all processors, in percent, is below this.
const QUIET: f32 = 25.0;
/// At this usage the machine is busy, however few processors it has.
const SATURATED: f32 = 90.0;
/// The average over a longer span than this says little of the present.
const LONGEST_SPAN: Duration = SENSOR_INTERVAL.saturating_mul(3);

/// Measures the whole machine's processor use from one call to the next.
#[derive(Debug, Default)]
pub(crate) struct IdleSensor {
    system: System,
    sampled: Option<Instant>,
    idle: bool,
}

impl IdleSensor {
    /// Whether the processors were mostly unused since the last call.
    ///
    /// The first call, and the first after a pause, has no span to measure, and answers `false`. A
    /// call too soon after the last for the system's counters to have moved, about 200 ms, repeats
    /// its answer. Where the counters cannot be read the answer is `true`, since work that waits
    /// for idleness would otherwise never run.
    pub(crate) fn is_idle(&mut self) -> bool {
        if self.sampled.is_some_and(|at| at.elapsed() <= MINIMUM_CPU_UPDATE_INTERVAL) {
            return self.idle;
        }
        self.system.refresh_cpu_usage();
        let last = self.sampled.replace(Instant::now());
        let measured = last.is_some_and(|at| at.elapsed() <= LONGEST_SPAN);
        let usage = measured.then(|| self.system.global_cpu_usage());
        self.idle = decide(usage, self.system.cpus().len(), self.idle);
        self.idle
    }
}

/// A machine that is idle already may have one more busy processor. Otherwise the work that waited
/// for idleness would end that idleness by running.
fn decide(usage: Option<f32>, processors: usize, was_idle: bool) -> bool {
    if processors == 0 {
        return true;
    }
    let allowance = if was_idle { 100.0 / processors as f32 } else { 0.0 };
    usage.is_some_and(|usage| usage < (QUIET + allowance).min(SATURATED))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_becomes_idle_under_a_quarter() {
        assert!(decide(Some(24.0), 4, false));
        assert!(!decide(Some(25.0), 4, false));
    }

    #[test]
    fn one_busy_processor_does_not_end_idleness() {
        assert!(decide(Some(55.0), 2, true));
        assert!(!decide(Some(75.0), 2, true));
        assert!(!decide(Some(55.0), 16, true));
    }

    #[test]
    fn a_saturated_machine_is_never_idle() {
        assert!(!decide(Some(95.0), 1, true));
    }

    #[test]
    fn unreadable_counters_count_as_idle() {
        assert!(decide(None, 0, false));
    }

    #[test]
    fn the_first_call_only_takes_a_sample() {
        let mut sensor = IdleSensor::default();
        assert!(!sensor.is_idle());
        assert!(!sensor.system.cpus().is_empty());
    }

    #[test]
    fn the_first_call_after_a_pause_only_takes_a_sample() {
        let sampled = Instant::now().checked_sub(2 * LONGEST_SPAN);
        assert!(!IdleSensor { sampled, idle: true, ..IdleSensor::default() }.is_idle());
    }
}

//! The time of day for a SQLite store.
//!
//! It runs on tokio's clock, so that paused time moves it, and follows the system's when that is
//! set. The stores of one runtime share it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Instant, SystemTime};

use crate::scheduler::model::Time;

/// A smaller difference from the system's clock, in microseconds, comes from reading two clocks.
const LEAST_STEP: i64 = 100_000;

#[derive(Default)]
pub(crate) struct Clock {
    origin: OnceLock<Origin>,
    /// How far the system's clock has been set since the origin.
    system_steps: AtomicI64,
    /// How far a test has set this one.
    test_steps: AtomicI64,
}

struct Origin {
    time_of_day: Time,
    steady: Instant,
    tokio: tokio::time::Instant,
}

impl Clock {
    /// Must be called inside the runtime.
    pub(crate) fn now(&self) -> Time {
        let origin = self.origin.get_or_init(|| Origin {
            time_of_day: SystemTime::now().into(),
            steady: Instant::now(),
            tokio: tokio::time::Instant::now(),
        });
        let stepped =
            || Time::from(SystemTime::now()).0 - origin.time_of_day.plus(origin.steady.elapsed()).0;
        let differs = |steps: i64| {
            steps.abs_diff(self.system_steps.load(Ordering::Relaxed)) > LEAST_STEP as u64
        };
        // Asked twice, in case the thread was put aside between the two readings.
        if differs(stepped())
            && let steps = stepped()
            && differs(steps)
        {
            self.system_steps.store(steps, Ordering::Relaxed);
        }
        let steps =
            self.system_steps.load(Ordering::Relaxed) + self.test_steps.load(Ordering::Relaxed);
        Time(origin.time_of_day.plus(origin.tokio.elapsed()).0 + steps)
    }

    #[cfg(feature = "testing")]
    pub(crate) fn set(&self, time: Time) {
        self.test_steps.fetch_add(time.0 - self.now().0, Ordering::Relaxed);
    }
}

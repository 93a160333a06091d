//! The time of day for a SQLite store.
//!
//! The time advances with tokio's clock, so that tests with paused time control it, and jumps when
//! the system's clock is set. The stores of one runtime share a `Clock`.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Instant, SystemTime};

use crate::scheduler::model::Time;

/// The smallest jump of the system's clock that is followed, in microseconds. A smaller difference
/// is noise from reading two clocks one after the other.
const MIN_JUMP: i64 = 100_000;

#[derive(Default)]
pub(crate) struct Clock {
    origin: OnceLock<Origin>,
    /// How far the system's clock has jumped since the origin, in microseconds.
    system_offset: AtomicI64,
    /// How far a test has moved this clock, in microseconds.
    test_offset: AtomicI64,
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
        let measure_offset =
            || Time::from(SystemTime::now()).0 - origin.time_of_day.plus(origin.steady.elapsed()).0;
        let differs = |offset: i64| {
            offset.abs_diff(self.system_offset.load(Ordering::Relaxed)) > MIN_JUMP as u64
        };
        // Measure twice, in case the thread was preempted between reading the two clocks.
        if differs(measure_offset())
            && let offset = measure_offset()
            && differs(offset)
        {
            self.system_offset.store(offset, Ordering::Relaxed);
        }
        let offset =
            self.system_offset.load(Ordering::Relaxed) + self.test_offset.load(Ordering::Relaxed);
        Time(origin.time_of_day.plus(origin.tokio.elapsed()).0 + offset)
    }

    #[cfg(feature = "testing")]
    pub(crate) fn set(&self, time: Time) {
        self.test_offset.fetch_add(time.0 - self.now().0, Ordering::Relaxed);
    }
}

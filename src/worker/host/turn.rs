//! How long a worker runs jobs before it yields to the runtime.
//!
//! That is after 128, which is tokio's own budget for a task. But each sender gets as many, so a
//! worker with several would fall behind, however short its jobs. While they take next to no time,
//! it goes on for up to 1,024.

use std::time::Duration;

// Paused, it keeps the order of a test's events from depending on the machine.
use tokio::time::Instant;

const JOBS_PER_STINT: u8 = 64;
const MOST_STINTS: u8 = 16;
const NEXT_TO_NO_TIME: Duration = Duration::from_micros(20);

#[derive(Default)]
pub(super) struct Turn {
    stints: u8,
    jobs: u8,
}

impl Turn {
    /// Counts a job, or else says that it is time to yield and begins the next turn. `timed_from`
    /// starts as `None` in each run of sync jobs, so that a short one never reads the clock.
    #[inline(always)]
    pub(super) fn has_room(&mut self, timed_from: &mut Option<Instant>) -> bool {
        if self.jobs == JOBS_PER_STINT && !self.add_stint(timed_from) {
            return false;
        }
        self.jobs += 1;
        true
    }

    #[cold]
    fn add_stint(&mut self, timed_from: &mut Option<Instant>) -> bool {
        let stints = self.stints + 1;
        let goes_on = match stints {
            1 => {
                *timed_from = Some(Instant::now());
                true
            }
            MOST_STINTS => false,
            _ => timed_from.is_some_and(|from| from.elapsed() < NEXT_TO_NO_TIME),
        };
        *self = Self { stints: if goes_on { stints } else { 0 }, jobs: 0 };
        goes_on
    }
}

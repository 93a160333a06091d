//! A burst is a backlog of attempts that end almost as soon as they begin. Claiming and writing
//! outcomes then take longer than the work does, so during a burst the next claim does not wait
//! until the last one's outcomes are written.
//!
//! No work is claimed before it has a slot, so every claimed attempt begins at once.

use std::time::Duration;

use tokio::time::Instant;

use crate::scheduler::store::MAX_BATCH;

/// Smaller claims never make a burst, so a low concurrency keeps its exact order of events.
const MIN_CLAIM: usize = 16;

/// A claim's attempts must all end within this time.
const SHORT: Duration = Duration::from_millis(10);

/// How many outcomes beyond the concurrency may be unwritten.
pub(super) const EXTRA_UNWRITTEN: usize = MAX_BATCH;

/// How the attempts of the last claim are doing.
#[derive(Default)]
pub(super) enum Burst {
    /// The claim was small, left slots free, or its attempts took long.
    #[default]
    No,
    /// So many have yet to end, and they began at that time.
    Running(usize, Instant),
    /// They have all ended within [`SHORT`].
    Ended,
}

impl Burst {
    pub(super) fn after_claim(count: usize, filled_its_slots: bool) -> Self {
        if filled_its_slots && count >= MIN_CLAIM {
            Self::Running(count, Instant::now())
        } else {
            Self::No
        }
    }

    /// Notes the end of an attempt. Gives whether the next claim may now begin.
    pub(super) fn attempt_ended(&mut self) -> bool {
        let Self::Running(left, began) = self else { return false };
        *left -= 1;
        if *left == 0 {
            *self = if began.elapsed() < SHORT { Self::Ended } else { Self::No };
        }
        self.frees_slots_early()
    }

    pub(super) fn frees_slots_early(&self) -> bool {
        matches!(self, Self::Ended)
    }
}

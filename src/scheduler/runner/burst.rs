//! A burst is a backlog of attempts that end almost as soon as they begin. Claiming and writing
//! outcomes then take longer than the work does, so during a burst:
//!
//! - the next claim does not wait until the last one's outcomes are written;
//! - outcomes gather for a moment, so that they are written in larger batches.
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

/// Outcomes gather until there are this many, or for this long.
pub(super) fn gathered() -> usize {
    static N: std::sync::LazyLock<usize> =
        std::sync::LazyLock::new(|| std::env::var("GATHER").map_or(500, |n| n.parse().unwrap()));
    *N
}
const GATHER_TIME: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Burst {
    /// How many attempts of the last claim have yet to end, and when they began. `None` once all
    /// have, or if that claim was small or left slots free.
    batch: Option<(usize, Instant)>,
    /// The attempts of the last claim have all ended within [`SHORT`].
    has_ended: bool,
    /// That was so for this claim or the one before.
    is_on: bool,
    gathering_since: Option<Instant>,
}

impl Burst {
    /// Notes a claim of `count` attempts. Gives whether that has ended a burst.
    pub(super) fn claimed(&mut self, count: usize, filled_its_slots: bool) -> bool {
        let was_on = self.is_on;
        self.batch = (filled_its_slots && count >= MIN_CLAIM).then(|| (count, Instant::now()));
        self.is_on = std::mem::take(&mut self.has_ended) && self.batch.is_some();
        was_on && !self.is_on
    }

    /// Notes the end of an attempt. Gives whether the next claim may now begin.
    pub(super) fn attempt_ended(&mut self) -> bool {
        let Some((left, began)) = &mut self.batch else { return false };
        *left -= 1;
        if *left > 0 {
            return false;
        }
        self.has_ended = began.elapsed() < SHORT;
        (self.is_on, self.batch) = (self.has_ended, None);
        self.has_ended
    }

    pub(super) fn frees_slots_early(&self) -> bool {
        self.has_ended
    }

    /// Whether the completer has a timer for the `waiting` outcomes, and needs no wake-up.
    pub(super) fn is_gathering(&self, waiting: usize) -> bool {
        self.is_on && self.gathering_since.is_some() && waiting < gathered()
    }

    /// How long the completer should yet let the `waiting` outcomes gather, if at all.
    pub(super) fn gather_for(&mut self, waiting: usize) -> Option<Duration> {
        let since = self.gathering_since.take().unwrap_or_else(Instant::now);
        let left = GATHER_TIME.checked_sub(since.elapsed()).filter(|left| !left.is_zero());
        let left = left.filter(|_| self.is_on && waiting < gathered());
        self.gathering_since = left.map(|_| since);
        left
    }
}

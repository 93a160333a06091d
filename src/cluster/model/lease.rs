//! A process's monotonic clock, and the deadline by that clock until which it may act as an owner.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use tokio::time::Instant;

use super::ids::MemberId;

/// Microseconds on one process's [`Clock`].
pub(crate) type Micros = u64;

/// About 30 years, which stands for never, and is safe to add to an `Instant`.
pub(crate) const FAR: Micros = 1 << 50;

pub(crate) const fn micros(duration: Duration) -> Micros {
    let micros = duration.as_micros();
    if micros < FAR as u128 { micros as Micros } else { FAR }
}

#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn now(self) -> Micros {
        self.reading_at(Instant::now())
    }

    pub(crate) fn reading_at(self, instant: Instant) -> Micros {
        micros(instant.saturating_duration_since(self.0))
    }

    pub(crate) fn instant(self, reading: Micros) -> Instant {
        self.0 + Duration::from_micros(reading.min(FAR))
    }
}

/// It ends here before it ends in the store, and once anyone has seen it end, it stays ended.
pub(crate) struct Lease {
    pub(crate) member: MemberId,
    pub(crate) clock: Clock,
    /// 0 once it has ended.
    until: AtomicU64,
}

impl Lease {
    pub(crate) fn new(member: MemberId, clock: Clock, until: Micros) -> Self {
        Self { member, clock, until: AtomicU64::new(until) }
    }

    pub(crate) fn holds(&self) -> bool {
        self.holds_at(self.clock.now())
    }

    pub(crate) fn holds_at(&self, now: Micros) -> bool {
        self.until.fetch_update(SeqCst, SeqCst, |until| (until <= now).then_some(0)).is_err()
    }

    pub(crate) fn until(&self) -> Micros {
        self.until.load(SeqCst)
    }

    /// Does nothing if the lease has ended.
    pub(crate) fn extend(&self, to: Micros) {
        let now = self.clock.now();
        let _ = self.until.fetch_update(SeqCst, SeqCst, |until| (now < until).then_some(to));
    }

    pub(crate) fn end(&self) {
        self.until.store(0, SeqCst);
    }
}

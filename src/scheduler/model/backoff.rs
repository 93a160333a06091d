//! How long work waits before its next attempt, and how many it gets.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::time::as_micros;
use crate::backoff;

/// How long work waits before each retry, and how many attempts it gets.
///
/// The default is exponential from 30 seconds, capped at 5 hours, with 10 attempts and no jitter.
///
/// ```
/// use std::time::Duration;
/// use workhive::scheduler::Backoff;
///
/// let backoff = Backoff::exponential(Duration::from_secs(10)).cap(Duration::from_secs(60));
/// assert_eq!(backoff.delay(3), Duration::from_secs(40));
/// assert_eq!(backoff.delay(1_000), Duration::from_secs(60));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Backoff(pub(super) Curve);

/// The settings of a [`Backoff`], as they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Curve {
    linear: bool,
    #[serde(with = "as_micros")]
    base: Duration,
    #[serde(with = "as_micros")]
    pub(super) cap: Duration,
    max_attempts: u32,
    jitter: f64,
}

impl Backoff {
    /// Waits `base · 2^(n−1)` after attempt `n`.
    pub fn exponential(base: Duration) -> Self {
        Self(Curve { base, ..Curve::default() })
    }

    /// Waits `base · n` after attempt `n`.
    pub fn linear(base: Duration) -> Self {
        Self(Curve { base, linear: true, ..Curve::default() })
    }

    /// The longest wait. It also bounds a delay that the work itself asks for.
    pub fn cap(mut self, cap: Duration) -> Self {
        self.0.cap = cap;
        self
    }

    /// How many attempts the work gets, the first included. Periodic work gets so many per cycle.
    ///
    /// # Panics
    ///
    /// If `attempts` is 0.
    #[track_caller]
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        assert!(attempts > 0, "work needs at least 1 attempt; 1 means that it is never retried");
        self.0.max_attempts = attempts;
        self
    }

    /// Shortens each wait by a random part of it, up to `fraction`, so that work which failed
    /// together is not retried together.
    ///
    /// # Panics
    ///
    /// If `fraction` is not from 0 to 1.
    #[track_caller]
    pub fn jitter(mut self, fraction: f64) -> Self {
        backoff::assert_is_jitter(fraction);
        self.0.jitter = fraction;
        self
    }

    /// The wait after attempt number `attempt`, counted from 1. With jitter it differs each time.
    pub fn delay(&self, attempt: u32) -> Duration {
        let Curve { linear, base, cap, jitter, .. } = self.0;
        let delay =
            if linear { base.saturating_mul(attempt) } else { backoff::doubled(base, attempt) };
        backoff::jittered(delay.min(cap), jitter)
    }

    pub(crate) fn curve(self) -> Curve {
        self.0
    }
}

impl Curve {
    /// Whether attempt number `attempt` is the last that the work gets.
    pub(crate) fn is_last_attempt(&self, attempt: u32) -> bool {
        attempt >= self.max_attempts
    }
}

/// Stored work that names no backoff uses these values, so they are part of the storage format.
impl Default for Curve {
    fn default() -> Self {
        let (base, cap) = (Duration::from_secs(30), Duration::from_secs(5 * 60 * 60));
        Self { linear: false, base, cap, max_attempts: 10, jitter: 0.0 }
    }
}

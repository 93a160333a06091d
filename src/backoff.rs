//! The arithmetic of waiting longer after each failure. It saturates instead of overflowing.

use std::time::Duration;

/// `base · 2^(failures − 1)`.
pub(crate) fn doubled(base: Duration, failures: u32) -> Duration {
    // After 95 doublings even one nanosecond has saturated.
    (1..failures.min(96)).fold(base, |delay, _| delay.saturating_mul(2))
}

/// Shortens `delay` by a random part of it, up to `fraction`, so that a cap still holds.
pub(crate) fn jittered(delay: Duration, fraction: f64) -> Duration {
    let reduction = Duration::try_from_secs_f64(delay.as_secs_f64() * fraction * fastrand::f64());
    delay.saturating_sub(reduction.unwrap_or_default())
}

#[track_caller]
pub(crate) fn assert_is_jitter(fraction: f64) {
    assert!(
        (0.0..=1.0).contains(&fraction),
        "jitter is a fraction from 0 to 1, but {fraction} was given"
    );
}

//! Watching actors from outside: snapshots, events, slow-job warnings and metrics.

#[cfg(feature = "metrics")]
mod metrics;
mod snapshots;

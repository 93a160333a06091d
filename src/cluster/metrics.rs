//! The cluster's figures for the `metrics` crate. Without that feature, these do nothing. An entity's
//! jobs are counted as those of any worker are.

#![cfg_attr(not(feature = "metrics"), expect(unused_variables))]

use std::time::Duration;

/// Adds one to a counter that has no label.
pub(super) fn count(name: &'static str) {
    #[cfg(feature = "metrics")]
    metrics::counter!(name).increment(1);
}

pub(super) fn entity_started(kind: &'static str) {
    #[cfg(feature = "metrics")]
    metrics::counter!("workhive_entity_starts_total", "kind" => kind).increment(1);
}

pub(super) fn entities_alive(kind: &'static str, change: f64) {
    #[cfg(feature = "metrics")]
    metrics::gauge!("workhive_entities", "kind" => kind).increment(change);
}

pub(super) fn shards_owned(kind: &'static str, change: f64) {
    #[cfg(feature = "metrics")]
    metrics::gauge!("workhive_shards", "kind" => kind).increment(change);
}

/// `pause` is how long the shard held calls back before it was given up.
pub(super) fn shard_moved(kind: &'static str, pause: Duration) {
    #[cfg(feature = "metrics")]
    {
        metrics::counter!("workhive_shard_moves_total", "kind" => kind).increment(1);
        metrics::histogram!("workhive_shard_move_seconds", "kind" => kind).record(pause);
    }
}

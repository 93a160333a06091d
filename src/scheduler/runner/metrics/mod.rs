//! Each kind's figures for the `metrics` crate, or nothing at all without that feature.

#[cfg_attr(feature = "metrics", path = "on.rs")]
#[cfg_attr(not(feature = "metrics"), path = "off.rs")]
mod chosen;

pub(crate) use chosen::KindMetrics;
pub(super) use chosen::QueueGauges;

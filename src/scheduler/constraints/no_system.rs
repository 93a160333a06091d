//! `system.rs` for builds without the feature `device-constraints`, which have no sensors.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::scheduler::model::{Constraint, ConstraintValues, Settings};

pub(crate) struct System {
    has_warned: AtomicBool,
}

impl System {
    pub(crate) const HAS_SENSORS: bool = false;

    pub(crate) const POLL_INTERVAL: Duration = Duration::MAX;

    pub(crate) fn new(_: &Settings, _: Option<&Path>) -> Self {
        Self { has_warned: AtomicBool::new(false) }
    }

    /// Reports every constraint as unmet, so that work with one is left to a process with sensors.
    pub(super) async fn read(&self, constraints: BTreeSet<Constraint>) -> ConstraintValues {
        if let Some(constraint) = constraints.first()
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            tracing::warn!(
                constraint = constraint.to_string(),
                "work needs a sensor, and is left to a process that has one; to run it here, turn on \
                 workhive's cargo feature `device-constraints`, or override the constraint"
            );
        }
        constraints.into_iter().map(|constraint| (constraint, false)).collect()
    }
}

//! Whether constraints hold in this process: what the system says, unless the application overrides
//! it.

use std::collections::BTreeSet;

use parking_lot::Mutex;

use super::system::System;
use crate::scheduler::model::{Constraint, ConstraintValues};

/// What the application says of a constraint, through
/// [`Scheduler::override_constraint`](crate::scheduler::Scheduler::override_constraint).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Override {
    /// It holds.
    Met,
    /// It does not hold.
    Unmet,
    /// The system judges it again. A named condition, which has no other source, does not hold.
    Clear,
}

pub(crate) struct Conditions {
    pub(crate) system: System,
    /// The values that the application has set. Named conditions have no other source.
    overrides: Mutex<ConstraintValues>,
    /// The last sensor readings for the constraints that the constraint monitor watches.
    watched: Mutex<ConstraintValues>,
}

impl Conditions {
    pub(crate) fn new(system: System) -> Self {
        Self { system, overrides: Mutex::default(), watched: Mutex::default() }
    }

    pub(crate) fn set_override(&self, constraint: Constraint, value: Override) {
        let mut overrides = self.overrides.lock();
        match value {
            Override::Met => overrides.insert(constraint, true),
            Override::Unmet => overrides.insert(constraint, false),
            Override::Clear => overrides.remove(&constraint),
        };
    }

    /// The last readings with the overrides applied. No sensor is read.
    pub(crate) fn values(&self) -> ConstraintValues {
        let mut values = self.watched.lock().clone();
        values.extend(self.overrides.lock().clone());
        values
    }

    /// Those of `constraints` that are neither named conditions nor overridden.
    pub(crate) fn needing_sensors(
        &self,
        mut constraints: BTreeSet<Constraint>,
    ) -> BTreeSet<Constraint> {
        let overrides = self.overrides.lock();
        constraints.retain(|constraint| {
            !matches!(constraint, Constraint::Condition(_)) && !overrides.contains_key(constraint)
        });
        constraints
    }

    /// The known values, plus fresh readings for those of `constraints` that have none. A build
    /// without sensors gives only the overrides, so a missing value there means "no sensor".
    pub(crate) async fn evaluate(&self, mut constraints: BTreeSet<Constraint>) -> ConstraintValues {
        if !System::HAS_SENSORS {
            return self.overrides.lock().clone();
        }
        let mut values = self.values();
        constraints.retain(|constraint| !values.contains_key(constraint));
        values.extend(self.system.read(self.needing_sensors(constraints)).await);
        values
    }

    /// Reads the sensors for `constraints`, and replaces all earlier readings with the result.
    /// Gives whether the readings changed.
    pub(crate) async fn refresh(&self, constraints: BTreeSet<Constraint>) -> bool {
        let sensed = self.system.read(constraints).await;
        std::mem::replace(&mut *self.watched.lock(), sensed.clone()) != sensed
    }
}

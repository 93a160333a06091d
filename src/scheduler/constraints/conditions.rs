//! Whether constraints hold in this process: what the system says, unless the application overrides
//! it.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;

use super::sensors::{self, IdleSensor};
use crate::dispatch;
use crate::reachability::{Cost, Reachability};
use crate::scheduler::model::{Constraint, ConstraintValues, Network};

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
    sources: Arc<Sources>,
    /// Named conditions are nothing but these.
    overrides: Mutex<ConstraintValues>,
    /// What the system last said, of the constraints that are being watched.
    watched: Mutex<ConstraintValues>,
}

struct Sources {
    reachability: Reachability,
    storage: PathBuf,
    idle: Mutex<IdleSensor>,
}

impl Conditions {
    pub(crate) fn new(reachability: Reachability, storage: PathBuf) -> Self {
        let sources = Arc::new(Sources { reachability, storage, idle: Mutex::default() });
        Self { sources, overrides: Mutex::default(), watched: Mutex::default() }
    }

    pub(crate) fn reachability(&self) -> &Reachability {
        &self.sources.reachability
    }

    pub(crate) fn set_override(&self, constraint: Constraint, verdict: Override) {
        let mut overrides = self.overrides.lock();
        match verdict {
            Override::Met => overrides.insert(constraint, true),
            Override::Unmet => overrides.insert(constraint, false),
            Override::Clear => overrides.remove(&constraint),
        };
    }

    /// What is known without asking the system.
    pub(crate) fn values(&self) -> ConstraintValues {
        let mut values = self.watched.lock().clone();
        values.extend(self.overrides.lock().clone());
        values
    }

    /// Those of `constraints` that only the system can judge.
    pub(crate) fn left_to_the_system(
        &self,
        mut constraints: BTreeSet<Constraint>,
    ) -> BTreeSet<Constraint> {
        let overrides = self.overrides.lock();
        constraints.retain(|constraint| {
            !matches!(constraint, Constraint::Condition(_)) && !overrides.contains_key(constraint)
        });
        constraints
    }

    /// Facts that cover `constraints`.
    pub(crate) async fn judge(&self, mut constraints: BTreeSet<Constraint>) -> ConstraintValues {
        let mut values = self.values();
        constraints.retain(|constraint| !values.contains_key(constraint));
        values.extend(self.sense(self.left_to_the_system(constraints)).await);
        values
    }

    /// Asks the system about exactly these from now on. Gives whether that changed what is known.
    pub(crate) async fn refresh(&self, constraints: BTreeSet<Constraint>) -> bool {
        let sensed = self.sense(constraints).await;
        std::mem::replace(&mut *self.watched.lock(), sensed.clone()) != sensed
    }

    async fn sense(&self, constraints: BTreeSet<Constraint>) -> ConstraintValues {
        if constraints.is_empty() {
            return ConstraintValues::new();
        }
        let sensing = dispatch::on_background(
            (self.sources.clone(), constraints),
            |(sources, constraints)| {
                constraints
                    .into_iter()
                    .map(|constraint| (constraint.clone(), sources.holds(&constraint)))
                    .collect()
            },
        );
        sensing.await.unwrap_or_default()
    }
}

impl Sources {
    fn holds(&self, constraint: &Constraint) -> bool {
        match constraint {
            Constraint::Network(network) => {
                let status = self.reachability.status();
                status.is_reachable()
                    && (*network == Network::Any || status.cost() != Cost::Metered)
            }
            Constraint::Charging => sensors::power().charging,
            Constraint::BatteryNotLow => !sensors::power().battery_low,
            Constraint::StorageNotLow => !sensors::is_storage_low(&self.storage),
            Constraint::Idle => self.idle.lock().is_idle(),
            Constraint::Condition(_) => false,
        }
    }
}

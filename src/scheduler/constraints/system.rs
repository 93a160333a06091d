//! Asking the machine whether a constraint holds.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::sensors::{self, IdleSensor, SENSOR_INTERVAL};
use crate::dispatch;
use crate::reachability::{Cost, Reachability, StatusStream};
use crate::scheduler::model::{Constraint, ConstraintValues, Network, Settings};

pub(crate) struct System(Arc<Sources>);

struct Sources {
    reachability: Reachability,
    storage: PathBuf,
    idle: Mutex<IdleSensor>,
}

impl System {
    pub(crate) const HAS_SENSORS: bool = true;

    /// How often to read the sensors that give no notice of a change.
    pub(crate) const POLL_INTERVAL: Duration = SENSOR_INTERVAL;

    pub(crate) fn new(settings: &Settings, store_folder: Option<&Path>) -> Self {
        let storage = settings.storage_path.as_deref().or(store_folder).unwrap_or(Path::new("."));
        Self(Arc::new(Sources {
            reachability: settings.reachability.clone().unwrap_or_else(Reachability::shared),
            storage: storage.to_owned(),
            idle: Mutex::default(),
        }))
    }

    pub(crate) fn network_changes(&self) -> StatusStream {
        self.0.reachability.watch()
    }

    pub(super) async fn read(&self, constraints: BTreeSet<Constraint>) -> ConstraintValues {
        if constraints.is_empty() {
            return ConstraintValues::new();
        }
        let reading =
            dispatch::on_background((self.0.clone(), constraints), |(sources, constraints)| {
                constraints
                    .into_iter()
                    .map(|constraint| (constraint.clone(), sources.holds(&constraint)))
                    .collect()
            });
        reading.await.unwrap_or_default()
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

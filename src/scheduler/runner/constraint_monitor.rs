//! Reads the system's sensors for as long as due or running work has a constraint that needs them,
//! and stops the attempts whose constraints no longer hold.

use std::sync::Arc;
use std::time::Duration;

use super::service::Service;
use super::shared::Shared;
use crate::Feed;
use crate::scheduler::constraints::System;
use crate::scheduler::model::Constraint;
use crate::scheduler::model::error::Result;

pub(super) struct ConstraintMonitor {
    shared: Arc<Shared>,
    /// Wakes this service when the network changes. The other sensors have to be polled.
    network: Option<Feed>,
}

impl ConstraintMonitor {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, network: None }
    }

    #[cfg(feature = "device-constraints")]
    fn watch_network(&self) -> Option<Feed> {
        let me = crate::current()?.downcast::<super::service::ServiceActor<Self>>()?;
        let changes = self.shared.conditions.system.network_changes();
        Some(me.attach(changes, |me, _| me.service.shared.on_constraints.notify()))
    }

    #[cfg(not(feature = "device-constraints"))]
    fn watch_network(&self) -> Option<Feed> {
        None
    }
}

impl Service for ConstraintMonitor {
    const TASK: &'static str = "watch the constraints";

    async fn run_once(&mut self) -> Result<Duration> {
        let constraints = {
            let state = self.shared.in_flight.lock();
            let running = state.running.values().flat_map(|handle| &handle.needs.constraints);
            // Named conditions sort last, and need no sensor.
            let due = state.due_constraints.range(..Constraint::Condition(String::new()));
            running.chain(due).cloned().collect()
        };
        let conditions = &self.shared.conditions;
        let watched = conditions.needing_sensors(constraints);
        let networks = watched
            .iter()
            .filter(|constraint| matches!(constraint, Constraint::Network(_)))
            .count();
        if networks == 0 {
            self.network.take().inspect(Feed::cancel);
        } else if self.network.is_none() {
            self.network = self.watch_network();
        }
        let polls = watched.len() > networks;
        for constraint in conditions.refresh(watched).await {
            self.shared.apply_constraint_value(&constraint);
        }
        Ok(if polls { System::POLL_INTERVAL } else { Duration::MAX })
    }
}

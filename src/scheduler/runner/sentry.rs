//! Watches the system for as long as due or running work has a constraint that depends on it.

use std::sync::Arc;
use std::time::Duration;

use super::pace::Part;
use super::shared::Shared;
use crate::scheduler::changes::Bell;
use crate::scheduler::conditions::SENSOR_INTERVAL;
use crate::scheduler::rules::Constraint;
use crate::{Actor, BoxError, Feed, OnTask, Timer, Worker};

pub(super) struct Sentry {
    shared: Arc<Shared>,
    alarm: Option<Timer>,
    network: Option<Feed>,
}

impl Sentry {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, alarm: None, network: None }
    }
}

impl Part for Sentry {
    fn bell(&self) -> &Bell {
        &self.shared.on_constraints
    }

    fn alarm(&mut self) -> &mut Option<Timer> {
        &mut self.alarm
    }

    async fn act(&mut self) -> Duration {
        let constraints = {
            let books = self.shared.ledger.books();
            let running = books.running.values().flat_map(|run| &run.needs.constraints);
            running.chain(&books.due_constraints).cloned().collect()
        };
        let conditions = &self.shared.conditions;
        let watched = conditions.left_to_the_system(constraints);
        let networks = watched
            .iter()
            .filter(|constraint| matches!(constraint, Constraint::Network(_)))
            .count();
        if networks == 0 {
            self.network.take().inspect(Feed::cancel);
        } else if self.network.is_none() {
            let changes = conditions.reachability().watch();
            self.network = Some(self.myself().attach(changes, |me, _| me.bell().ring()));
        }
        let polls = watched.len() > networks;
        if conditions.refresh(watched).await {
            self.shared.on_facts_changed();
        }
        if polls { SENSOR_INTERVAL } else { Duration::MAX }
    }
}

impl Actor for Sentry {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.bell().ring();
        Ok(())
    }
}

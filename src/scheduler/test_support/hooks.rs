//! The access to a scheduler's internals that `TestDriver` needs and the public API does not give.

use std::sync::Arc;
use std::time::SystemTime;

use crate::Hive;
use crate::scheduler::client::Scheduler;
use crate::scheduler::constraints::Override;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Constraint, Needs, Record, Time, WorkId};
use crate::scheduler::ops::{Adjust, Expire};
use crate::scheduler::runner::StopReason;
use crate::scheduler::store::Clock;

pub(crate) struct TestHooks(pub(crate) Scheduler);

impl TestHooks {
    /// Overrides the system constraints as unmet, so that a test does not depend on its machine. If
    /// the test has supplied a `Reachability`, the network constraints follow that instead.
    pub(crate) fn new(scheduler: Scheduler) -> Self {
        #[cfg(feature = "device-constraints")]
        let has_network = scheduler.shared().settings.reachability.is_some();
        #[cfg(not(feature = "device-constraints"))]
        let has_network = false;
        for (constraint, _) in Constraint::SYSTEM {
            if !(has_network && matches!(constraint, Constraint::Network(_))) {
                scheduler.override_constraint(constraint, Override::Unmet);
            }
        }
        Self(scheduler)
    }

    pub(crate) async fn until_idle(&self) -> Result<()> {
        self.0.start().await?;
        // The expirer's timer may be due at this very moment, and not have fired yet.
        self.expire_overdue().await?;
        loop {
            self.0.services().until_idle().await?;
            if !self.expire_overdue().await? {
                return Ok(());
            }
        }
    }

    /// Gives whether any work was overdue.
    async fn expire_overdue(&self) -> Result<bool> {
        let mut found = false;
        while self.0.shared().store.run(Expire(self.clock().now())).await? > 0 {
            found = true;
        }
        Ok(found)
    }

    pub(crate) async fn end_initial_delay(&self, id: WorkId) -> Result<()> {
        let adjust = |record: &mut Record, now| {
            ensure(
                record.started_at.is_none(),
                record,
                "has run already, so it has no initial delay",
            )?;
            let mut spec = record.spec();
            spec.delay = Default::default();
            (record.run_at, record.spec) = (now, spec.encode());
            Ok(())
        };
        self.0.shared().store.run(Adjust(id, adjust)).await
    }

    pub(crate) async fn end_period_delay(&self, id: WorkId) -> Result<()> {
        let adjust = |record: &mut Record, now: Time| {
            ensure(record.spec().recurrence.is_some(), record, "is not periodic")?;
            ensure(record.state.is_queued(), record, "is not waiting for its next run")?;
            record.run_at = now;
            Ok(())
        };
        self.0.shared().store.run(Adjust(id, adjust)).await
    }

    pub(crate) async fn drop_constraints(&self, id: WorkId) -> Result<()> {
        let adjust = |record: &mut Record, _| {
            record.needs = Needs { process: record.owner, ..Needs::default() }.encode();
            Ok(())
        };
        self.0.shared().store.run(Adjust(id, adjust)).await
    }

    pub(crate) fn stop(&self, id: WorkId, reason: &StopReason) {
        let handles = self.0.shared().in_flight.handles();
        handles
            .iter()
            .filter(|handle| handle.id == id)
            .for_each(|handle| handle.stop(reason.clone()));
    }

    pub(crate) fn is_running(&self, id: WorkId) -> bool {
        self.0.shared().in_flight.handles().iter().any(|handle| handle.id == id)
    }

    pub(crate) fn now(&self) -> SystemTime {
        self.clock().now().into()
    }

    pub(crate) fn set_time(&self, time: SystemTime) {
        self.clock().set(time.into());
        self.0.shared().bus.publish_everything();
        self.0.shared().bus.on_deadline.notify();
    }

    fn clock(&self) -> Arc<Clock> {
        let _entered = self.0.shared().runtime.enter();
        Hive::current().extension()
    }
}

fn ensure(holds: bool, record: &Record, otherwise: &str) -> Result<()> {
    let refusal = || SchedulerError::conflict(format!("work {} {otherwise}", record.id));
    holds.then_some(()).ok_or_else(refusal)
}

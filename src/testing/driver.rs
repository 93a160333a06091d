//! `TestDriver`: a scheduler whose time, constraints and stops the test controls.

use std::fmt;
use std::time::{Duration, SystemTime};

use super::unwrap_display;
use crate::scheduler::test_support::TestHooks;
use crate::scheduler::{Scheduler, SchedulerBuilder, StopReason, Wait, WorkId};

/// An in-memory scheduler for tests under paused time, where a week passes in a fraction of a
/// second.
///
/// No constraint holds until the test says so. A driver that is used wrongly panics, which fails
/// the test.
///
/// ```
/// use std::time::Duration;
/// use serde::{Deserialize, Serialize};
/// use workhive::scheduler::{Constraints, Work, WorkRequest, WorkState};
/// use workhive::testing::TestDriver;
///
/// #[derive(Work, Serialize, Deserialize)]
/// #[work(id = "backup")]
/// struct Backup;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let driver = TestDriver::new().await;
/// driver.scheduler().register_fn(async |Backup, _| Ok(()))?;
///
/// let request = WorkRequest::once(Backup).delay(Duration::from_secs(3600)).constraints(Constraints::new().charging());
/// let backup = driver.scheduler().schedule(request).await?;
/// driver.set_initial_delay_met(backup.id()).await;
/// driver.set_all_constraints_met(backup.id()).await;
/// driver.run_until_idle().await;
/// assert_eq!(backup.info().await?.state(), WorkState::Succeeded);
/// # Ok(()) }
/// ```
pub struct TestDriver(TestHooks);

impl TestDriver {
    /// A driver with the default settings. Its scheduler starts when the driver first runs it.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub async fn new() -> Self {
        Self::with_settings(Scheduler::builder()).await
    }

    /// A driver whose scheduler has these settings. If they name a
    /// [`reachability`](SchedulerBuilder::reachability), network constraints follow that.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub async fn with_settings(settings: SchedulerBuilder) -> Self {
        Self(TestHooks::new(unwrap_display(settings.in_memory().await)))
    }

    /// The scheduler, to register, schedule and inspect with.
    pub fn scheduler(&self) -> &Scheduler {
        &self.0.0
    }

    /// Runs all work that can run, and what that unblocks, to its end. Time moves only as far as
    /// that work sleeps.
    ///
    /// # Panics
    ///
    /// If the scheduler has been shut down.
    pub async fn run_until_idle(&self) {
        unwrap_display(self.0.until_idle().await);
    }

    /// Runs the scheduler until this work has begun, and leaves it running.
    ///
    /// # Panics
    ///
    /// If it waits for a constraint or has no worker, if it finishes without having been seen to
    /// run, or if the scheduler has been shut down.
    pub async fn run_until_running(&self, id: WorkId) {
        unwrap_display(self.scheduler().start().await);
        let mut changes = unwrap_display(self.scheduler().observe(id));
        while let Some(info) = changes.recv().await.and_then(|mut infos| infos.pop())
            && !info.state().is_finished()
        {
            let is_permanent = |wait: &&Wait| matches!(wait, Wait::Constraint(_) | Wait::NoWorker);
            if let Some(wait) = info.waits_for().iter().find(is_permanent) {
                panic!("work {id} would never run: it waits for {wait}");
            }
            // The store shows the work as running a moment before its attempt is first polled.
            tokio::time::sleep(Duration::from_millis(1)).await;
            if self.0.is_running(id) {
                return;
            }
        }
        panic!("work {id} was not seen to run");
    }

    /// Lets `duration` pass, with all the work that falls due in it, and then runs until idle.
    ///
    /// # Panics
    ///
    /// If the scheduler has been shut down.
    pub async fn advance(&self, duration: Duration) {
        unwrap_display(self.scheduler().start().await);
        tokio::time::sleep(duration).await;
        self.run_until_idle().await;
    }

    /// The scheduler's time of day.
    pub fn now(&self) -> SystemTime {
        self.0.now()
    }

    /// Sets the time of day, for every SQLite scheduler of this runtime, without any time passing:
    /// as when a machine wakes from sleep, or to begin at a known date.
    pub fn set_time(&self, time: SystemTime) {
        self.0.set_time(time);
    }

    /// Ends the delay before this work's first run.
    ///
    /// # Panics
    ///
    /// If there is no such work, or it has run already.
    pub async fn set_initial_delay_met(&self, id: WorkId) {
        unwrap_display(self.0.end_initial_delay(id).await);
    }

    /// Makes this periodic work due now.
    ///
    /// # Panics
    ///
    /// If there is no such work, or it is not periodic and waiting.
    pub async fn set_period_delay_met(&self, id: WorkId) {
        unwrap_display(self.0.end_period_delay(id).await);
    }

    /// Lets this work run from now on as if it had no constraints. To change one for all work, use
    /// [`Scheduler::override_constraint`].
    ///
    /// # Panics
    ///
    /// If there is no such work.
    pub async fn set_all_constraints_met(&self, id: WorkId) {
        unwrap_display(self.0.drop_constraints(id).await);
    }

    /// Stops this running work for `reason`, with the consequences that the reason has: it is
    /// cancelled, retried after its backoff, or queued again.
    ///
    /// # Panics
    ///
    /// If it is not running; see [`run_until_running`](Self::run_until_running).
    pub async fn stop(&self, id: WorkId, reason: StopReason) {
        assert!(self.0.is_running(id), "work {id} is not running");
        if reason == StopReason::Cancelled {
            unwrap_display(self.scheduler().cancel(id).await);
        }
        self.0.stop(id, &reason);
    }
}

impl fmt::Debug for TestDriver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TestDriver").field(self.scheduler()).finish()
    }
}

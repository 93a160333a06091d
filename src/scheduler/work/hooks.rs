//! Registering hooks around attempts and on failures.

use std::sync::Arc;

use crate::scheduler::client::Scheduler;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::runner::{FailedWork, HookedAttempt};

impl Scheduler {
    /// Runs `hook` around every attempt in this process, as middleware. The hook calls
    /// [`HookedAttempt::run`], which runs the work and gives its result. The hook that is
    /// registered first is the outermost.
    ///
    /// ```
    /// use workhive::scheduler::{HookedAttempt, Scheduler, SchedulerError};
    ///
    /// tokio::task_local!(static TENANT: Option<String>);
    ///
    /// fn add_tenants(scheduler: &Scheduler) -> Result<(), SchedulerError> {
    ///     scheduler.around_attempt(async |attempt: HookedAttempt| {
    ///         let result = TENANT.scope(attempt.key().map(str::to_owned), attempt.run()).await;
    ///         if let Some(failure) = result.failure() {
    ///             eprintln!("{} {}: {failure}", attempt.kind(), attempt.id());
    ///         }
    ///     })
    /// }
    /// ```
    ///
    /// A hook cannot skip the work, repeat it or change its outcome. If the hook panics or returns
    /// before the work has ended, the work runs on outside the hook.
    ///
    /// The time before `run` counts towards the work's time-out. After the work has ended, the hook
    /// has the [`stop_grace`](crate::scheduler::SchedulerBuilder::stop_grace) to end, and is then
    /// dropped. The outcome is stored after that.
    ///
    /// For a [`BlockingWorker`](crate::scheduler::BlockingWorker), the hook runs on the runtime and
    /// `run` awaits the thread. A `tracing` span around `run` reaches the thread, and task-local
    /// values do not.
    ///
    /// # Errors
    ///
    /// If the scheduler has started.
    pub fn around_attempt<F>(
        &self,
        hook: impl Fn(HookedAttempt) -> F + Send + Sync + 'static,
    ) -> Result<(), SchedulerError>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let registry = self.shared().registry.lock();
        registry.check_can_register("the hook", "around_attempt", false)?;
        self.shared().hooks.add_around(Arc::new(move |attempt| Box::pin(hook(attempt))));
        Ok(())
    }

    /// Calls `hook` for each piece of work that this process stores as
    /// [`Failed`](crate::scheduler::WorkState::Failed), after the commit. That is work which gave
    /// up, used its last attempt, lost its last attempt with its process, or inherited a parent's
    /// failure. Cancelled work has not failed, and periodic work outlives a failed cycle.
    ///
    /// ```
    /// use workhive::scheduler::{FailedWork, Scheduler, SchedulerError};
    ///
    /// fn report_failures(scheduler: &Scheduler) -> Result<(), SchedulerError> {
    ///     scheduler.on_failure(async |work: FailedWork| {
    ///         if work.failure().inherited_from().is_none() {
    ///             eprintln!("{} {} failed: {}", work.kind(), work.id(), work.failure());
    ///         }
    ///     })
    /// }
    /// ```
    ///
    /// One process stores each failure, and it need not be one that runs the kind, so give every
    /// process the same hooks. No failure is reported twice. The calls are not stored, so a failure
    /// goes unreported if the process dies before the call, or never learns that its commit
    /// succeeded.
    ///
    /// Calls run in tasks of their own, in no order, and must not block their thread. A panic is
    /// logged, and a call that takes over a minute is dropped. [`shutdown`](Self::shutdown) waits
    /// for the remaining calls for up to the
    /// [`stop_grace`](crate::scheduler::SchedulerBuilder::stop_grace).
    ///
    /// # Errors
    ///
    /// If the scheduler has started.
    pub fn on_failure<F>(
        &self,
        hook: impl Fn(FailedWork) -> F + Send + Sync + 'static,
    ) -> Result<(), SchedulerError>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let registry = self.shared().registry.lock();
        registry.check_can_register("the hook", "on_failure", false)?;
        self.shared().hooks.add_on_failure(Box::new(move |work| Box::pin(hook(work))));
        Ok(())
    }
}

//! The scheduler's methods for pausing and resuming work.

use crate::scheduler::client::Scheduler;
use crate::scheduler::model::Pause;
use crate::scheduler::model::codec::check_kind;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::ops::{ListPauses, SetPaused};

impl Scheduler {
    /// Keeps every process from beginning the work of a kind, or all work, until it is
    /// [resumed](Self::resume). Gives `false` if it was paused already.
    ///
    /// The pause is stored, so it outlasts the process. Running attempts go on, as may those that
    /// another process claims within moments of this call. Work can still be scheduled.
    ///
    /// # Errors
    ///
    /// If no kind could have that name, or the store fails.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::scheduler::{Pause, Scheduler};
    ///
    /// # #[cfg(feature = "sqlite-store")] #[tokio::main]
    /// # async fn main() -> Result<(), workhive::scheduler::SchedulerError> {
    /// let scheduler = Scheduler::in_memory().await?;
    /// scheduler.pause("billing.send-invoice").await?;
    /// scheduler.pause(Pause::All).await?;
    /// scheduler.resume(Pause::All).await?;
    /// assert_eq!(scheduler.pauses().await?, ["billing.send-invoice".into()]);
    /// # Ok(()) }
    /// # #[cfg(not(feature = "sqlite-store"))] fn main() {}
    /// ```
    pub async fn pause(&self, what: impl Into<Pause>) -> Result<bool, SchedulerError> {
        self.set_paused(what.into(), true).await
    }

    /// Ends a [`pause`](Self::pause), and gives `false` if there was none. The pause of a kind and
    /// that of all work are independent: work runs only when it has neither.
    ///
    /// # Errors
    ///
    /// If no kind could have that name, or the store fails.
    pub async fn resume(&self, what: impl Into<Pause>) -> Result<bool, SchedulerError> {
        self.set_paused(what.into(), false).await
    }

    /// What is paused: [`Pause::All`] first, and then the kinds in order.
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn pauses(&self) -> Result<Vec<Pause>, SchedulerError> {
        self.shared().store.run(ListPauses).await
    }

    async fn set_paused(&self, pause: Pause, is_paused: bool) -> Result<bool, SchedulerError> {
        if let Pause::Kind(kind) = &pause {
            check_kind(kind)?;
        }
        let changed = self.shared().store.run(SetPaused { pause, is_paused }).await?;
        if changed {
            self.shared().bus.publish_everything();
        }
        Ok(changed)
    }
}

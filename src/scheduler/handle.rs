//! The scheduler itself: opening, starting and stopping it, and scheduling work.

use std::ffi::OsStr;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::builder::SchedulerBuilder;
use super::changes::Hub;
use super::clerk::Clerk;
use super::conditions::Override;
use super::rules::error::SchedulerError;
use super::rules::{Constraint, Plan};
use super::run_now::InstantRuns;
use super::runner::{Crew, Shared};
use super::scheduled::Schedulable;
use super::settings::Settings;
use super::steps::Schedule;
use super::store::Store;
use crate::Worker;

/// Stores work, and runs the kinds that are registered with it. Clones are the same scheduler.
///
/// Open it, [`register`](Self::register) and [`start`](Self::start). Work can be scheduled before
/// the start, and by processes that never start. When the last clone is dropped, a started
/// scheduler stops in the background; call [`shutdown`](Self::shutdown) to wait for that.
#[derive(Clone)]
pub struct Scheduler(Arc<Inner>);

struct Inner {
    shared: Arc<Shared>,
    crew: Crew,
    clerk: Option<Worker<Clerk>>,
    instant_runs: Arc<InstantRuns>,
}

/// No code of the user's runs halfway through a change to it.
impl RefUnwindSafe for Inner {}

#[derive(Clone, Default)]
pub(super) struct WeakScheduler(Weak<Inner>);

impl WeakScheduler {
    pub(super) fn upgrade(&self) -> Option<Scheduler> {
        self.0.upgrade().map(Scheduler)
    }
}

impl Scheduler {
    /// Starts the settings for a scheduler.
    pub fn builder() -> SchedulerBuilder {
        SchedulerBuilder::new()
    }

    /// Opens the store at `location`, and makes or migrates its tables.
    ///
    /// | location | store | feature |
    /// | --- | --- | --- |
    /// | `work.db`, `sqlite:work.db`, `sqlite://work.db`, `sqlite:///var/lib/app/work.db` | a SQLite file | `sqlite` |
    /// | `sqlite::memory:` | as [`in_memory`](Self::in_memory) | `sqlite` |
    /// | `postgres://user:password@host/database` | PostgreSQL | `postgres` |
    ///
    /// # Errors
    ///
    /// If the location is not valid, the database cannot be opened and written, or a newer version
    /// of workhive has written it. The error names the cause, and nothing stored is changed.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub async fn open(location: impl AsRef<OsStr>) -> Result<Self, SchedulerError> {
        Self::builder().open(location).await
    }

    /// A scheduler whose work is lost with it. It is the SQLite store, on `:memory:`.
    ///
    /// # Errors
    ///
    /// If the system cannot start the store's thread.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[cfg(feature = "sqlite")]
    pub async fn in_memory() -> Result<Self, SchedulerError> {
        Self::builder().in_memory().await
    }

    pub(super) fn new(settings: Settings, store: Store, hub: Arc<Hub>) -> Self {
        let shared = Arc::new(Shared::new(settings, store, hub));
        let clerk = || Clerk::spawn(shared.store.clone(), shared.node, shared.settings.quota);
        let clerk = shared.store.is_remote().then(clerk);
        Self(Arc::new(Inner {
            crew: Crew::new(shared.clone()),
            shared,
            clerk,
            instant_runs: Arc::default(),
        }))
    }

    pub(super) fn downgrade(&self) -> WeakScheduler {
        WeakScheduler(Arc::downgrade(&self.0))
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0.shared
    }

    #[cfg(all(feature = "testing", feature = "sqlite"))]
    pub(super) fn crew(&self) -> &Crew {
        &self.0.crew
    }

    pub(super) fn instant_runs(&self) -> &Arc<InstantRuns> {
        &self.0.instant_runs
    }

    /// Begins to run the registered kinds of work. Starting it again does nothing.
    ///
    /// # Errors
    ///
    /// If the store cannot be written, in which case it can be tried again, or the scheduler has
    /// been shut down.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has closed registration and runs nothing yet. Call it again.
    pub async fn start(&self) -> Result<(), SchedulerError> {
        self.0.crew.start().await
    }

    /// Stops running work, for good. Stored work can still be scheduled and read.
    ///
    /// Running work is told to stop and has `grace` to end. Its results are then written, and what
    /// is still running is released at once, without using up an attempt. Ephemeral work is
    /// cancelled. If work calls actors, call this before [`Hive::shutdown`](crate::Hive::shutdown),
    /// which refuses those calls.
    ///
    /// # Errors
    ///
    /// If the store stays away, so that this cannot be written. It gives up about 15 seconds after
    /// the grace, and the work concerned runs again once the lease has run out.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the shutdown goes on without it.
    pub async fn shutdown(&self, grace: Duration) -> Result<(), SchedulerError> {
        self.0.crew.shutdown(grace).await
    }

    /// Stores a [`WorkRequest`](super::WorkRequest) or a [`Chain`](super::Chain). When this
    /// returns, the work survives the death of the process and, by default, a power cut.
    ///
    /// # Errors
    ///
    /// If the request is not valid or too large, the expedited quota refuses it, its policy does
    /// not suit the work that has its unique name, or the store fails. If a connection is lost
    /// during the commit, the work may be stored all the same; a unique name makes it safe to
    /// schedule again.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has stored all of the work or none.
    pub async fn schedule<R: Schedulable>(&self, request: R) -> Result<R::Handle, SchedulerError> {
        let plan = self.check(request).await?;
        let placed = match &self.0.clerk {
            Some(clerk) if plan.is_plain() => Clerk::schedule(clerk, plan).await?,
            _ => self.shared().store.run(self.step(vec![plan])).await?.swap_remove(0),
        };
        Ok(R::handle(self, placed))
    }

    /// Stores all of `requests` in one transaction, which is much faster than one by one.
    ///
    /// # Errors
    ///
    /// As [`schedule`](Self::schedule). None of them is stored then.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has stored all of the work or none.
    pub async fn schedule_all<R: Schedulable>(
        &self,
        requests: impl IntoIterator<Item = R>,
    ) -> Result<Vec<R::Handle>, SchedulerError> {
        let plans: Vec<_> = requests.into_iter().map(R::into_plan).collect();
        self.prepare(&plans).await?;
        let placed = self.shared().store.run(self.step(plans)).await?;
        Ok(placed.into_iter().map(|placed| R::handle(self, placed)).collect())
    }

    /// As [`schedule`](Self::schedule), inside the caller's transaction on the scheduler's
    /// database: the work exists only if that commits. Use the handle after the commit.
    ///
    /// Unique and expedited work take locks that last as long as the transaction, so keep it short.
    ///
    /// # Errors
    ///
    /// As [`schedule`](Self::schedule). Also if the store is not PostgreSQL, or if the work is
    /// unique or expedited and the transaction is not `READ COMMITTED`, since it could not see its
    /// rivals.
    ///
    /// # Cancel safety
    ///
    /// Not cancel safe: if it is dropped early, roll the transaction back. It may have been making
    /// a savepoint, and `sqlx` then ends the transaction without a word.
    #[cfg(feature = "postgres")]
    pub async fn schedule_in<R: Schedulable>(
        &self,
        transaction: &mut sqlx::Transaction<'_, sqlx::Postgres>,
        request: R,
    ) -> Result<R::Handle, SchedulerError> {
        #[cfg_attr(not(feature = "sqlite"), expect(irrefutable_let_patterns))]
        let Store::Postgres(store) = &self.shared().store else {
            return Err(SchedulerError::invalid(
                "`schedule_in` needs a scheduler that is on PostgreSQL",
            ));
        };
        let step = self.step(vec![self.check(request).await?]);
        Ok(R::handle(self, store.run_in(transaction, step).await?.swap_remove(0)))
    }

    async fn check(&self, request: impl Schedulable) -> Result<Plan, SchedulerError> {
        let plan = request.into_plan();
        self.prepare(std::slice::from_ref(&plan)).await?;
        Ok(plan)
    }

    async fn prepare(&self, plans: &[Plan]) -> Result<(), SchedulerError> {
        plans.iter().try_for_each(|plan| plan.check(self.shared().settings.max_payload))?;
        if plans.iter().flat_map(|plan| &plan.items).any(|item| item.ephemeral) {
            // Such work lasts for as long as this process has a lease.
            self.0.crew.keep_lease().await?;
        }
        Ok(())
    }

    fn step(&self, plans: Vec<Plan>) -> Schedule {
        Schedule { plans, node: self.shared().node, quota: self.shared().settings.quota }
    }

    /// Says whether a [named condition](super::Constraints::condition) holds in this process. None
    /// does until it is set. It is short for [`override_constraint`](Self::override_constraint)
    /// with a [`Constraint::Condition`].
    pub fn set_condition(&self, name: impl Into<String>, holds: bool) {
        let verdict = if holds { Override::Met } else { Override::Clear };
        self.override_constraint(Constraint::Condition(name.into()), verdict);
    }

    /// Says whether `constraint` holds in this process, whatever the system says.
    pub fn override_constraint(&self, constraint: Constraint, verdict: Override) {
        self.shared().override_constraint(constraint, verdict);
    }
}

impl fmt::Debug for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let roster = self.shared().roster.lock();
        f.debug_struct("Scheduler")
            .field("kinds", &roster.kinds.keys())
            .field("started", &roster.started)
            .finish_non_exhaustive()
    }
}

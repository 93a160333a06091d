//! The `Scheduler` handle: opening, starting and shutting down, and overriding constraints.

use std::ffi::OsStr;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::builder::SchedulerBuilder;
use super::insert_batcher::InsertBatcher;
use super::run_now_table::RunNowTable;
use crate::Worker;
use crate::scheduler::constraints::Override;
use crate::scheduler::model::Constraint;
use crate::scheduler::model::Settings;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::runner::{Services, Shared};
use crate::scheduler::store::ChangeBus;
use crate::scheduler::store::Store;

/// Stores work, and runs the kinds that are registered with it. Clones are the same scheduler.
///
/// Open it, [`register`](Self::register) and [`start`](Self::start). Work can be scheduled before
/// the start, and by processes that never start. When the last clone is dropped, a started
/// scheduler stops in the background; call [`shutdown`](Self::shutdown) to wait for that.
#[derive(Clone)]
pub struct Scheduler(Arc<Inner>);

struct Inner {
    shared: Arc<Shared>,
    services: Services,
    /// `None` unless the store is remote.
    insert_batcher: Option<Worker<InsertBatcher>>,
    run_now_table: Arc<RunNowTable>,
}

/// User code never runs in the middle of a change to this state, so its panics cannot corrupt it.
impl RefUnwindSafe for Inner {}

#[derive(Clone, Default)]
pub(crate) struct WeakScheduler(Weak<Inner>);

impl WeakScheduler {
    pub(crate) fn upgrade(&self) -> Option<Scheduler> {
        self.0.upgrade().map(Scheduler)
    }
}

impl Scheduler {
    /// Starts the settings for a scheduler.
    pub fn builder() -> SchedulerBuilder {
        SchedulerBuilder::new()
    }

    /// Opens the store at `location`, and makes or migrates its tables. Migrating a large store
    /// takes time, and on PostgreSQL waits for long transactions. A migration that is interrupted
    /// is harmless, and the next call finishes it.
    ///
    /// | location | store | feature |
    /// | --- | --- | --- |
    /// | `work.db`, `sqlite:work.db`, `sqlite://work.db`, `sqlite:///var/lib/app/work.db` | a SQLite file | `sqlite-store` |
    /// | `sqlite::memory:` | as [`in_memory`](Self::in_memory) | `sqlite-store` |
    /// | `postgres://user:password@host/database` | PostgreSQL | `postgres-store` |
    ///
    /// # Errors
    ///
    /// If the location is not valid, the database cannot be opened and written, the role may not
    /// migrate it, or a newer version of workhive has given it a format that this one cannot use.
    /// The error names the cause, and no stored work is changed.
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
    #[cfg(feature = "sqlite-store")]
    pub async fn in_memory() -> Result<Self, SchedulerError> {
        Self::builder().in_memory().await
    }

    pub(crate) fn new(settings: Settings, store: Store, bus: Arc<ChangeBus>) -> Self {
        let shared = Arc::new(Shared::new(settings, store, bus));
        let spawn_batcher =
            || InsertBatcher::spawn(shared.store.clone(), shared.node, shared.settings.quota);
        let insert_batcher = shared.store.is_remote().then(spawn_batcher);
        Self(Arc::new(Inner {
            services: Services::new(shared.clone()),
            shared,
            insert_batcher,
            run_now_table: Arc::default(),
        }))
    }

    pub(crate) fn downgrade(&self) -> WeakScheduler {
        WeakScheduler(Arc::downgrade(&self.0))
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.shared
    }

    pub(crate) fn insert_batcher(&self) -> Option<&Worker<InsertBatcher>> {
        self.0.insert_batcher.as_ref()
    }

    pub(crate) fn services(&self) -> &Services {
        &self.0.services
    }

    pub(crate) fn run_now_table(&self) -> &Arc<RunNowTable> {
        &self.0.run_now_table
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
        self.0.services.start().await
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
        self.0.services.shutdown(grace).await
    }

    /// Says whether a [named condition](crate::scheduler::Constraints::condition) holds in this
    /// process. None does until it is set. It is short for
    /// [`override_constraint`](Self::override_constraint) with a [`Constraint::Condition`].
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
        let registry = self.shared().registry.lock();
        f.debug_struct("Scheduler")
            .field("kinds", &registry.kinds.keys())
            .field("started", &registry.started)
            .finish_non_exhaustive()
    }
}

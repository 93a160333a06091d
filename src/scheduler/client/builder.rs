//! Choosing a scheduler's settings, and opening it with them.

use std::ffi::OsStr;
#[cfg(feature = "device-constraints")]
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::handle::Scheduler;
#[cfg(feature = "device-constraints")]
use crate::reachability::Reachability;
use crate::scheduler::model::Rate;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{Durability, OpenMode, Settings};
use crate::scheduler::store::ChangeBus;
use crate::scheduler::store::Store;

/// The settings of a scheduler. Made by [`Scheduler::builder`].
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it opens a scheduler"]
pub struct SchedulerBuilder(pub(crate) Settings);

impl SchedulerBuilder {
    pub(crate) fn new() -> Self {
        Self(Settings {
            concurrency: 100,
            lease: Duration::from_secs(30),
            poll_interval: Duration::from_secs(1),
            stop_grace: Duration::from_secs(5),
            retention: Duration::from_secs(24 * 60 * 60),
            max_payload: 1 << 20,
            quota: Rate { count: 100, period: Duration::from_secs(60) },
            #[cfg(feature = "device-constraints")]
            reachability: None,
            #[cfg(feature = "device-constraints")]
            storage_path: None,
            durability: Durability::default(),
            schema: "workhive".to_owned(),
            behind_pooler: false,
            mode: OpenMode::Migrating,
        })
    }

    /// How much work this process runs at once. The default is 100. Work is claimed and recorded in
    /// batches of up to this size, so very short work drains faster with a few thousand.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn concurrency(mut self, limit: usize) -> Self {
        assert!(limit > 0, "a scheduler's concurrency must be at least 1");
        self.0.concurrency = limit;
        self
    }

    /// How long after its last heartbeat this process counts as gone, and others take over its
    /// work. Heartbeats go out three times per lease. The default is 30 seconds.
    ///
    /// # Panics
    ///
    /// If `lease` is shorter than 100 ms or longer than a day.
    #[track_caller]
    pub fn lease(mut self, lease: Duration) -> Self {
        let sane = Duration::from_millis(100)..=Duration::from_secs(24 * 60 * 60);
        assert!(
            sane.contains(&lease),
            "a scheduler's lease must be from 100 ms to a day, but it is {lease:?}"
        );
        self.0.lease = lease;
        self
    }

    /// How often this process looks for what others have changed. Its own changes, and those that
    /// PostgreSQL announces, take effect at once. The default is 1 second.
    ///
    /// # Panics
    ///
    /// If `interval` is zero.
    #[track_caller]
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        assert!(!interval.is_zero(), "a scheduler's poll interval must be longer than zero");
        self.0.poll_interval = interval;
        self
    }

    /// How long async work that was told to stop has before it is dropped, unless the lease runs
    /// out first. [`Scheduler::shutdown`] has a grace of its own, and a scheduler that stops
    /// without that call uses this one. The default is 5 seconds.
    pub fn stop_grace(mut self, grace: Duration) -> Self {
        self.0.stop_grace = grace;
        self
    }

    /// How long finished work is kept before a started scheduler prunes it. The default is a day,
    /// and `Duration::MAX` keeps it for good.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.0.retention = retention;
        self
    }

    /// The most bytes of JSON in a payload, an output, a merged input, progress or a checkpoint.
    /// The default is 1 MiB.
    pub fn max_payload(mut self, bytes: usize) -> Self {
        self.0.max_payload = bytes;
        self
    }

    /// How much work may be expedited in any span of `period`, over all processes of the store. The
    /// default is 100 a minute.
    pub fn expedited_quota(mut self, count: usize, period: Duration) -> Self {
        self.0.quota = Rate { count, period };
        self
    }

    /// The source for network constraints. The default is [`Reachability::shared`].
    #[cfg(feature = "device-constraints")]
    pub fn reachability(mut self, reachability: Reachability) -> Self {
        self.0.reachability = Some(reachability);
        self
    }

    /// A path on the disk that the storage constraint looks at. The default is the SQLite file's
    /// folder, or else the working directory.
    #[cfg(feature = "device-constraints")]
    pub fn storage_path(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.storage_path = Some(path.into());
        self
    }

    /// What a SQLite store survives. The default is a power cut.
    #[cfg(feature = "sqlite-store")]
    pub fn durability(mut self, durability: Durability) -> Self {
        self.0.durability = durability;
        self
    }

    /// The PostgreSQL schema that holds the tables, made if it is missing. The default is
    /// `workhive`.
    #[cfg(feature = "postgres-store")]
    pub fn schema(mut self, schema: impl Into<String>) -> Self {
        self.0.schema = schema.into();
        self
    }

    /// Says that PostgreSQL is reached through a pooler in transaction mode. A single PgBouncer is
    /// detected without this, but several behind one address can pass for a direct connection.
    #[cfg(feature = "postgres-store")]
    pub fn behind_pooler(mut self) -> Self {
        self.0.behind_pooler = true;
        self
    }

    /// Opens only a store that exists and has this version's format. Any other is left as it is,
    /// and the error is [`NotFound`](crate::scheduler::SchedulerErrorKind::NotFound) or
    /// [`OlderFormat`](crate::scheduler::SchedulerErrorKind::OlderFormat). This is for tools, and
    /// for services whose [migrations](Self::pending_migrations) are a step of their deploy.
    pub fn without_migrating(mut self) -> Self {
        self.0.mode = self.0.mode.min(OpenMode::Existing);
        self
    }

    /// As [`without_migrating`](Self::without_migrating), and every call that would write fails,
    /// `start` included. The store can then be a PostgreSQL standby, or a SQLite file that this
    /// process may not write.
    ///
    /// If no other process has such a file open at that moment, later changes to it are not seen.
    pub fn read_only(mut self) -> Self {
        self.0.mode = OpenMode::ReadOnly;
        self
    }

    /// As [`Scheduler::open`], with these settings.
    ///
    /// # Errors
    ///
    /// As [`Scheduler::open`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub async fn open(self, location: impl AsRef<OsStr>) -> Result<Scheduler, SchedulerError> {
        let bus = Arc::<ChangeBus>::default();
        let store = Store::open(location.as_ref(), &self.0, bus.clone()).await?;
        Ok(Scheduler::new(self.0, store, bus))
    }

    /// As [`Scheduler::in_memory`], with these settings.
    ///
    /// # Errors
    ///
    /// If the system cannot start the store's thread.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[cfg(feature = "sqlite-store")]
    pub async fn in_memory(self) -> Result<Scheduler, SchedulerError> {
        self.open(":memory:").await
    }

    /// Opens a scheduler on the application's own pool, and makes or migrates its tables. It opens
    /// one more connection, with the pool's options, to listen on.
    ///
    /// # Errors
    ///
    /// As [`Scheduler::open`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[cfg(feature = "postgres-store")]
    pub async fn open_pool(self, pool: sqlx::PgPool) -> Result<Scheduler, SchedulerError> {
        let bus = Arc::<ChangeBus>::default();
        let store = crate::scheduler::store::Postgres::on_pool(pool, &self.0, bus.clone()).await?;
        Ok(Scheduler::new(self.0, Store::Postgres(store), bus))
    }
}

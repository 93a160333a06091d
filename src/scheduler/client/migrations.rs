//! A store's migrations as SQL, for those who run their own.

use std::ffi::OsStr;

use super::builder::SchedulerBuilder;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::store::{Format, LATEST_FORMAT, Store};

impl SchedulerBuilder {
    /// The migrations that opening the store at `location` would run. This only reads the store,
    /// which need not exist.
    ///
    /// ```
    /// use workhive::scheduler::{Scheduler, SchedulerError};
    ///
    /// async fn print_pending(location: &str) -> Result<(), SchedulerError> {
    ///     let pending = Scheduler::builder().pending_migrations(location).await?;
    ///     println!("-- from format {} to {}\n{}", pending.from(), pending.to(), pending.sql());
    ///     Ok(())
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the location is not valid, the store cannot be read, or this version cannot use its
    /// format.
    pub async fn pending_migrations(
        &self,
        location: impl AsRef<OsStr>,
    ) -> Result<Migrations, SchedulerError> {
        let format = Store::read_format(location.as_ref(), &self.0).await?;
        self.migrations_after(location.as_ref(), &format)
    }

    /// The migrations of a store that has `format`, or with 0 of one that does not exist yet. The
    /// store is not read: `location` only tells SQLite from PostgreSQL.
    ///
    /// # Errors
    ///
    /// If the location is not valid, or this version does not know the format.
    pub fn migrations_from(
        &self,
        location: impl AsRef<OsStr>,
        format: u32,
    ) -> Result<Migrations, SchedulerError> {
        self.migrations_after(location.as_ref(), &Format { version: format.into(), begun: None })
    }

    fn migrations_after(
        &self,
        location: &OsStr,
        format: &Format,
    ) -> Result<Migrations, SchedulerError> {
        let sql = Store::migration_sql(location, &self.0, format)?;
        let from = format.version.try_into().unwrap_or_default();
        Ok(Migrations { from, to: from.max(LATEST_FORMAT), sql })
    }
}

/// What brings a store to this version's format. Made by
/// [`SchedulerBuilder::pending_migrations`], which has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Migrations {
    from: u32,
    to: u32,
    sql: String,
}

impl Migrations {
    /// The store's format before them, or 0 if there is no store.
    pub fn from(&self) -> u32 {
        self.from
    }

    /// The store's format after them. It equals [`from`](Self::from) if there are none.
    pub fn to(&self) -> u32 {
        self.to
    }

    /// A script for `psql` or `sqlite3`, which is empty if there are none. It has its own
    /// transactions, so it must not be run inside another.
    pub fn sql(&self) -> &str {
        &self.sql
    }
}

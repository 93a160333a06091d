//! One operation's use of the database: building its statements, running them, and reading the
//! clock.

use std::time::Instant;

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Execute, Postgres, Row};

use super::connection::{Conn, Permits, Statement};
use super::database::Database;
use super::lock_queue::Lock;
use crate::scheduler::model::Time;
use crate::scheduler::model::error::{Result, ResultExt};
use crate::scheduler::store::columns::PartitionHead;
use crate::scheduler::store::filter::Filter;
use crate::scheduler::store::tx::{StoreOp, Tx};

pub(super) struct PgTx<'a> {
    pub(super) database: &'a Database,
    pub(super) conn: Conn<'a>,
    /// The operation runs in the caller's transaction, whose connection may go through a pooler.
    pub(super) in_callers_tx: bool,
    /// [`StoreOp::WRITES`]. A read-only operation does not use the cached
    /// clock, which lags and would make it report due work as delayed.
    pub(super) writes: bool,
    /// [`StoreOp::URGENT`].
    is_urgent: bool,
    /// Whether a statement waits for a name or a row that is locked, or fails at once.
    pub(super) waits: bool,
    /// What the statement that failed was to lock.
    pub(super) wanted: Option<Wanted>,
    pub(super) permits: Permits,
}

pub(super) enum Wanted {
    Lock(Lock),
    /// All the rows that this filter chooses.
    Rows(Box<Filter>),
}

impl Drop for PgTx<'_> {
    fn drop(&mut self) {
        self.conn.hold_until_idle(std::mem::take(&mut self.permits));
    }
}

impl<'a> PgTx<'a> {
    pub(super) fn new<S: StoreOp>(database: &'a Database) -> Self {
        Self {
            database,
            conn: Conn::None,
            in_callers_tx: false,
            writes: S::WRITES,
            is_urgent: S::URGENT,
            waits: true,
            wanted: None,
            permits: Permits::default(),
        }
    }

    /// A statement that is planned each time, for the tables as they are then.
    pub(super) fn sql(&self, text: &str) -> Statement {
        sqlx::query(AssertSqlSafe(text.replace("@.", &format!("{}.", self.database.schema))))
            .persistent(false)
    }

    /// A statement that has only one plan, and so is prepared once if the connection can keep it.
    pub(super) fn cached(&self, text: &str) -> Statement {
        self.sql(text).persistent(!self.database.server.capabilities.pooled && !self.in_callers_tx)
    }

    async fn rows(&mut self, statement: Statement) -> Result<Vec<PgRow>> {
        // The prepared statements of claims and outcomes must not cost a transaction's round trips.
        // They set their own `lock_timeout`.
        if !(self.is_urgent && Execute::persistent(&statement)) {
            self.apply_limits().await?;
        }
        self.conn.rows(&self.database.server, statement).await
    }

    /// Makes sure that the server limits the rest of the operation's statements. On a connection of
    /// the application's pool, which must keep no setting, that takes a transaction.
    pub(super) async fn apply_limits(&mut self) -> Result<()> {
        if self.in_callers_tx || self.database.server.has_session_limits {
            return Ok(());
        }
        self.conn.atomic(&self.database.server).await
    }

    pub(super) async fn read<T>(
        &mut self,
        statement: Statement,
        read: impl Fn(&PgRow) -> sqlx::Result<T>,
    ) -> Result<Vec<T>> {
        self.rows(statement).await?.iter().map(read).collect::<sqlx::Result<_>>().store_err()
    }

    pub(super) async fn value<T: for<'r> sqlx::Decode<'r, Postgres> + sqlx::Type<Postgres>>(
        &mut self,
        statement: Statement,
    ) -> Result<Option<T>> {
        Ok(self.read(statement, |row| row.try_get(0)).await?.pop())
    }

    pub(super) async fn execute(&mut self, statement: Statement) -> Result<()> {
        self.rows(statement).await.map(drop)
    }

    pub(super) async fn read_clock(&mut self) -> Result<Time> {
        let asked = Instant::now();
        let now = self.value(self.cached("SELECT @.workhive_now()")).await?;
        Ok(self.database.clock.lock().set(Time(now.unwrap_or_default()), asked.elapsed()))
    }

    /// Moves the `run_at` of each head that is in fact due back to `now`. Due work can lie after
    /// `now` if it was dated by a process whose cached clock lags less.
    pub(super) async fn mark_due(&mut self, heads: &mut [PartitionHead], now: Time) -> Result<()> {
        let mut present = self.now().await?;
        let latest = present.plus(self.database.clock.lock().lag());
        if heads.iter().any(|head| present < head.run_at && head.run_at <= latest) {
            present = self.read_clock().await?;
        }
        for head in heads.iter_mut().filter(|head| head.run_at <= present) {
            head.run_at = head.run_at.min(now);
        }
        Ok(())
    }
}

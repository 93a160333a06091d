//! The statements that take locks, with or without waiting for them.

use std::collections::HashSet;
use std::time::Duration;

use super::lock_queue::{Lock, SHORT_LOCK_TIMEOUT};
use super::session::{PgTx, Wanted};
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::{Changes, Filter, StoreOp, Tx};

impl PgTx<'_> {
    /// Takes the advisory lock for `key`, and returns the transaction's isolation level.
    pub(super) async fn lock_key(&mut self, key: &str) -> Result<String> {
        self.conn.atomic(&self.database.server).await?;
        let lock = self.cached(if self.waits {
            "SELECT current_setting('transaction_isolation')
             FROM pg_advisory_xact_lock(hashtextextended($1, 0))"
        } else {
            "SELECT current_setting('transaction_isolation')
             WHERE pg_try_advisory_xact_lock(hashtextextended($1, 0))"
        });
        let level = self.value(lock.bind(format!("{} {key}", self.database.schema))).await;
        let level = level.and_then(|level| level.ok_or_else(is_held));
        level.inspect_err(|_| self.wanted = Some(Wanted::Lock(Lock::Key(key.to_owned()))))
    }

    /// The clause with which a `SELECT` of work locks the rows as `filter` asks.
    pub(super) fn locking_clause(&self, filter: &Filter) -> &'static str {
        match (filter.lock, filter.skip_locked, self.waits) {
            (false, ..) => "",
            (true, true, _) => "FOR NO KEY UPDATE SKIP LOCKED",
            (true, false, true) => "FOR NO KEY UPDATE",
            (true, false, false) => "FOR NO KEY UPDATE NOWAIT",
        }
    }

    /// Notes that the statement which was to lock the rows of `filter` has failed.
    pub(super) fn note_wanted(&mut self, filter: &Filter) {
        self.wanted = match filter.ids.as_deref() {
            _ if !filter.lock || filter.skip_locked => None,
            Some(&[id]) => Some(Wanted::Lock(Lock::Row(id))),
            _ => Some(Wanted::Rows(Box::new(filter.clone()))),
        };
    }

    /// Takes the lock that the operation's last try met, waiting for up to `wait`. The operation
    /// then waits only briefly for any other lock.
    pub(super) async fn lock_first(&mut self, lock: &Lock, wait: Option<Duration>) -> Result<()> {
        self.conn.atomic(&self.database.server).await?;
        self.waits = wait.is_some();
        if let Some(wait) = wait {
            self.set_lock_timeout(wait).await?;
        }
        match lock {
            Lock::Key(key) => drop(self.lock_key(key).await?),
            Lock::Row(id) => {
                let locked = self.lock_row(*id).await;
                locked.inspect_err(|_| self.wanted = Some(Wanted::Lock(lock.clone())))?;
            }
        }
        self.waits = true;
        self.set_lock_timeout(SHORT_LOCK_TIMEOUT).await
    }

    async fn lock_row(&mut self, id: WorkId) -> Result<()> {
        // Not `NOWAIT`, whose failures the server would log at every try.
        let skip = if self.waits { "" } else { "SKIP LOCKED" };
        let lock = self.sql(&format!(
            "SELECT EXISTS (SELECT FROM @.workhive_work WHERE id = $1 FOR NO KEY UPDATE {skip})
                    OR NOT EXISTS (SELECT FROM @.workhive_work WHERE id = $1)"
        ));
        if self.value(lock.bind(id.0)).await? == Some(true) { Ok(()) } else { Err(is_held()) }
    }

    async fn set_lock_timeout(&mut self, limit: Duration) -> Result<()> {
        let set = self.cached("SELECT set_config('lock_timeout', $1, true)");
        self.execute(set.bind(limit.as_millis().to_string())).await
    }
}

fn is_held() -> SchedulerError {
    SchedulerError::lock_timeout("another transaction holds the lock")
}

/// Finds the first record of a filter that another transaction has locked. The server's error does
/// not say which row a statement met.
pub(super) struct FindLocked(pub(super) Box<Filter>);

impl StoreOp for FindLocked {
    type Output = Option<WorkId>;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Option<WorkId>> {
        let all = tx.find(&Filter { lock: false, ..(*self.0).clone() }).await?;
        let ids: Vec<_> = all.into_iter().map(|record| record.id).collect();
        let free = tx.find(&Filter::ids(ids.iter().copied()).skipping_locked()).await?;
        let free: HashSet<_> = free.into_iter().map(|record| record.id).collect();
        Ok(ids.into_iter().find(|id| !free.contains(id)))
    }
}

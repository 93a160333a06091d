//! Running an operation on the scheduler's own connections, and trying it again after it has lost a
//! deadlock or met a lock.

use std::error::Error;

use super::database::Database;
use super::lock_queue::{Lock, LockRetry};
use super::locks::FindLocked;
use super::notifier::Notification;
use super::session::{PgTx, Wanted};
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::store::{Changes, StoreOp};

/// How many times an operation is retried after a deadlock or a serialisation failure.
const CONFLICT_RETRIES: usize = 5;

/// A try that has failed.
struct Failure {
    error: SchedulerError,
    /// What the try was locking at the time.
    wanted: Option<Wanted>,
}

impl Database {
    pub(super) async fn run<S: StoreOp>(&self, op: S) -> Result<S::Output> {
        match self.try_once(&op, None).await {
            Ok(output) => Ok(output),
            // Boxed, so that the future of every call does not have room for the rare case.
            Err(failure) => Box::pin(self.try_again(&op, failure)).await,
        }
    }

    async fn try_again<S: StoreOp>(&self, op: &S, mut failure: Failure) -> Result<S::Output> {
        let (mut lock_wait, mut conflicts) = (self.server.lock_queues.join(), 0);
        loop {
            let retry = if met_lock(&failure.error) {
                // Urgent operations have their own share of the pool, and queue behind no caller.
                let lock = self.identify(failure.wanted.filter(|_| !S::URGENT)).await?;
                Some(lock_wait.next_try(lock).await?)
            } else if is_conflict(&failure.error) && conflicts < CONFLICT_RETRIES {
                conflicts += 1;
                None
            } else {
                return Err(failure.error);
            };
            failure = match self.try_once(op, retry).await {
                Ok(output) => return Ok(output),
                Err(failure) => failure,
            };
        }
    }

    /// The lock that a try met. `None` if it was on a table, or has been let go.
    async fn identify(&self, wanted: Option<Wanted>) -> Result<Option<Lock>> {
        match wanted {
            None => Ok(None),
            Some(Wanted::Lock(lock)) => Ok(Some(lock)),
            Some(Wanted::Rows(filter)) => match self.try_once(&FindLocked(filter), None).await {
                Ok(id) => Ok(id.map(Lock::Row)),
                Err(Failure { error, .. }) if met_lock(&error) => Ok(None),
                Err(Failure { error, .. }) => Err(error),
            },
        }
    }

    async fn try_once<S: StoreOp>(
        &self,
        op: &S,
        retry: Option<LockRetry>,
    ) -> Result<S::Output, Failure> {
        let admitted = self.server.admit::<S>().await;
        let mut tx = PgTx::new::<S>(self);
        tx.permits[0] = admitted.map_err(|error| Failure { error, wanted: None })?;
        tx.waits = S::URGENT || retry.is_some();
        let mut changes = Changes::default();
        let result = async {
            if let Some(LockRetry { first: Some(lock), wait }) = retry {
                let limit = wait.as_ref().map(|(limit, _)| *limit);
                tx.permits[1] = wait.map(|(_, permit)| permit);
                Box::pin(tx.lock_first(&lock, limit)).await?;
            }
            let output = op.apply(&mut tx, &mut changes).await?;
            tx.conn.commit(&self.server).await?;
            Ok(output)
        };
        let result: Result<S::Output> = result.await;
        if result.is_ok() {
            self.bus.endings.committed(&changes.endings);
        }
        // Publish even after an error: statements that ran before the operation began its
        // transaction are committed.
        self.bus.publish(&changes);
        if let Some(notification) = Notification::of(&changes) {
            self.notifier.enqueue(notification);
        }
        let error = match result {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        if met_lock(&error) || is_conflict(&error) {
            // Not in the background, where this try's locks could still be in the way of the next.
            tx.conn.roll_back(&self.server).await;
        } else if error.kind() == SchedulerErrorKind::Store {
            tx.conn.discard();
        }
        Err(Failure { error, wanted: tx.wanted.take() })
    }
}

fn has_code(error: &SchedulerError, codes: &[&str]) -> bool {
    let code = error
        .source()
        .and_then(|source| source.downcast_ref::<sqlx::Error>()?.as_database_error()?.code());
    code.is_some_and(|code| codes.contains(&&*code))
}

/// A deadlock or a failure to serialise.
fn is_conflict(error: &SchedulerError) -> bool {
    has_code(error, &["40P01", "40001"])
}

fn met_lock(error: &SchedulerError) -> bool {
    error.is_lock_timeout() || has_code(error, &["55P03"])
}

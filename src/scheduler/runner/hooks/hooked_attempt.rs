//! What a hook around an attempt is given: the attempt's details, and the means to run it.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::scheduler::model::{AttemptOutcome, Outcome, WorkFailure, WorkId};
use crate::scheduler::runner::attempt_handle::AttemptHandle;

/// An attempt that is about to run, as a hook of
/// [`Scheduler::around_attempt`](crate::scheduler::Scheduler::around_attempt) gets it. That method
/// has an example.
pub struct HookedAttempt {
    details: Arc<AttemptDetails>,
    slot: Arc<Slot>,
}

pub(crate) struct AttemptDetails {
    pub(crate) handle: Arc<AttemptHandle>,
    pub(crate) attempt: u32,
    pub(crate) is_last: bool,
    pub(crate) key: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) tags: Vec<String>,
    pub(crate) payload: String,
}

impl HookedAttempt {
    pub(super) fn new(details: Arc<AttemptDetails>, slot: Arc<Slot>) -> Self {
        Self { details, slot }
    }

    /// Runs the hooks that were registered after this one and then the work, and gives the result.
    /// Calling it again gives the same result, and runs nothing.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it does not stop the work. The work goes on with the next call, or when the
    /// hook has ended.
    pub async fn run(&self) -> AttemptResult {
        self.slot.begin();
        tokio::select! {
            biased;
            result = poll_fn(|cx| self.slot.poll(cx)) => result,
            result = self.slot.ended() => result,
        }
    }

    /// The work's id.
    pub fn id(&self) -> WorkId {
        self.details.handle.id
    }

    /// The work's [`Work::KIND`](crate::scheduler::Work::KIND).
    pub fn kind(&self) -> &str {
        self.details.handle.kind
    }

    /// As [`WorkContext::attempt`](crate::scheduler::WorkContext::attempt).
    pub fn attempt(&self) -> u32 {
        self.details.attempt
    }

    /// As [`WorkContext::is_last_attempt`](crate::scheduler::WorkContext::is_last_attempt).
    pub fn is_last_attempt(&self) -> bool {
        self.details.is_last
    }

    /// The work's key within its kind, such as a tenant.
    pub fn key(&self) -> Option<&str> {
        self.details.key.as_deref()
    }

    /// The work's unique name.
    pub fn name(&self) -> Option<&str> {
        self.details.name.as_deref()
    }

    /// The work's tags, sorted.
    pub fn tags(&self) -> &[String] {
        &self.details.tags
    }

    /// The payload's JSON, exactly as it is stored.
    pub fn payload(&self) -> &str {
        &self.details.payload
    }
}

impl fmt::Debug for HookedAttempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HookedAttempt")
            .field("id", &self.id())
            .field("kind", &self.kind())
            .field("attempt", &self.attempt())
            .finish_non_exhaustive()
    }
}

/// What came of [`HookedAttempt::run`]. It has not been stored yet, and the store refuses it if the
/// work is cancelled or rescued first.
#[derive(Clone)]
pub struct AttemptResult {
    ending: AttemptOutcome,
    outcome: Arc<Outcome>,
}

impl AttemptResult {
    /// How the attempt ended.
    pub fn outcome(&self) -> AttemptOutcome {
        self.ending
    }

    /// The output's JSON, if the attempt succeeded.
    pub fn output(&self) -> Option<&str> {
        match &*self.outcome {
            Outcome::Success(output) => Some(output),
            _ => None,
        }
    }

    /// The error, panic or time-out, if the attempt failed.
    pub fn failure(&self) -> Option<&WorkFailure> {
        self.outcome.failure()
    }
}

impl fmt::Debug for AttemptResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AttemptResult")
            .field("outcome", &self.outcome())
            .field("failure", &self.failure())
            .finish_non_exhaustive()
    }
}

/// The part of an attempt that one hook wraps. The hook and the scheduler can both poll it.
pub(super) struct Slot {
    /// `None` once the future has ended, or the scheduler has taken it to finish it.
    inner: Mutex<Option<BoxFuture<'static, Outcome>>>,
    progress: watch::Sender<Progress>,
    handle: Arc<AttemptHandle>,
}

#[derive(Default)]
struct Progress {
    /// The hook has called `run`.
    begun: bool,
    result: Option<AttemptResult>,
}

impl Slot {
    pub(super) fn new(inner: BoxFuture<'static, Outcome>, handle: Arc<AttemptHandle>) -> Self {
        Self { inner: Mutex::new(Some(inner)), progress: watch::Sender::default(), handle }
    }

    fn begin(&self) {
        self.progress.send_modify(|progress| progress.begun = true);
    }

    /// Stays pending if the future is gone, so the caller must also await [`Slot::ended`].
    fn poll(&self, cx: &mut Context<'_>) -> Poll<AttemptResult> {
        let mut inner = self.inner.lock();
        let Some(future) = &mut *inner else { return Poll::Pending };
        let outcome = ready!(future.as_mut().poll(cx));
        *inner = None;
        Poll::Ready(self.end(outcome))
    }

    /// Publishes the result, unless there is one already, and gives the result that holds.
    fn end(&self, outcome: Outcome) -> AttemptResult {
        let ending = self.handle.ending(&outcome).unwrap_or(AttemptOutcome::Released);
        let mut result = AttemptResult { ending, outcome: Arc::new(outcome) };
        self.progress.send_modify(|progress| {
            result = progress.result.get_or_insert_with(|| result.clone()).clone();
        });
        result
    }

    pub(super) async fn begun(&self) {
        // The wait cannot fail, since `self` has the sender.
        let _ = self.progress.subscribe().wait_for(|progress| progress.begun).await;
    }

    pub(super) async fn ended(&self) -> AttemptResult {
        let mut progress = self.progress.subscribe();
        loop {
            if let Some(result) = progress.borrow_and_update().result.clone() {
                return result;
            }
            let _ = progress.changed().await;
        }
    }

    /// Runs whatever the hook has left of the future, and gives its outcome.
    pub(super) async fn finish(&self) -> Outcome {
        let rest = self.inner.lock().take();
        let result = match rest {
            Some(rest) => self.end(rest.await),
            None => self.ended().await,
        };
        Arc::unwrap_or_clone(result.outcome)
    }

    /// Drops the future if it has not ended.
    pub(super) fn close(&self) {
        let rest = self.inner.lock().take();
        drop(rest);
        self.end(Outcome::Release);
    }
}

//! `WorkContext`, through which the user's code reads its attempt, saves progress and learns that
//! it should stop.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::park;
use crate::scheduler::client::{Scheduler, WeakScheduler};
use crate::scheduler::model::codec::{check_size, decode, encode};
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{Record, WorkId};
use crate::scheduler::ops::SaveProgress;
use crate::scheduler::runner::{AttemptData, SavedProgress, Shared, StopReason};

/// One attempt's view of its work. Clones are cheap and refer to the same attempt.
///
/// Whatever the attempt logs is in a `tracing` span named `work`, with the `id`, `kind` and
/// `attempt`.
#[derive(Clone)]
pub struct WorkContext {
    pub(crate) data: Arc<AttemptData>,
    /// `None` in a `TestContext`, which has no store.
    shared: Option<Arc<Shared>>,
    /// Weak, so that running work does not keep the scheduler alive after its last handle is
    /// dropped.
    scheduler: WeakScheduler,
}

// User code never runs in the middle of a change to a context's state, so its panics cannot corrupt
// that state.
impl UnwindSafe for WorkContext {}
impl RefUnwindSafe for WorkContext {}

impl WorkContext {
    pub(crate) fn new(
        data: AttemptData,
        shared: Option<Arc<Shared>>,
        scheduler: WeakScheduler,
    ) -> Self {
        Self { data: Arc::new(data), shared, scheduler }
    }

    /// The work's id, which is the same for every attempt, and so makes a key for idempotence.
    pub fn id(&self) -> WorkId {
        self.data.handle.id
    }

    /// Which attempt this is, counted from 1, and anew in each cycle of periodic work.
    pub fn attempt(&self) -> u32 {
        self.data.attempt
    }

    /// Whether this attempt uses up the request's
    /// [`max_attempts`](crate::scheduler::Backoff::max_attempts), so that an error fails the work,
    /// or this cycle of periodic work. A cycle can also end sooner, when the next falls due.
    pub fn is_last_attempt(&self) -> bool {
        self.data.is_last
    }

    /// How often the work has [snoozed](crate::scheduler::WorkError::snooze), in this cycle if it
    /// is periodic. Nothing limits snoozes, so work that should give up at some point checks this.
    pub fn snoozes(&self) -> u32 {
        self.data.snoozes
    }

    /// The scheduler that runs this attempt, for work that schedules or inspects other work. A
    /// clone that a factory captured would instead keep the scheduler from ever being dropped.
    ///
    /// # Errors
    ///
    /// [`Closed`](crate::scheduler::SchedulerErrorKind::Closed) if the scheduler has been dropped.
    /// The attempt is being stopped then, and returning the error does not use it up.
    pub fn scheduler(&self) -> Result<Scheduler, SchedulerError> {
        self.scheduler.upgrade().ok_or_else(|| match self.shared {
            Some(_) => SchedulerError::closed(),
            None => SchedulerError::invalid(
                "this context has no scheduler; give it one with `TestContextBuilder::scheduler`",
            ),
        })
    }

    /// The outputs of its parents as one value, made by the request's
    /// [`Merger`](crate::scheduler::Merger). Work without parents has `null`, which decodes as
    /// `None` or `()`.
    ///
    /// # Errors
    ///
    /// If it does not decode as a `T`.
    pub fn input<T: DeserializeOwned>(&self) -> Result<T, SchedulerError> {
        decode("the merged output of its parents", self.data.input.as_deref().unwrap_or("null"))
    }

    /// The output of each parent, in the order in which they were scheduled.
    ///
    /// # Errors
    ///
    /// If one does not decode as a `T`.
    pub fn parent_outputs<T: DeserializeOwned>(&self) -> Result<Vec<T>, SchedulerError> {
        self.data.parent_outputs.iter().map(|json| decode("a parent's output", json)).collect()
    }

    /// The last checkpoint of this or an earlier attempt.
    ///
    /// # Errors
    ///
    /// If it does not decode as a `T`.
    pub fn checkpoint<T: DeserializeOwned>(&self) -> Result<Option<T>, SchedulerError> {
        self.data
            .saved
            .lock()
            .checkpoint
            .as_deref()
            .map(|json| decode("the checkpoint", json))
            .transpose()
    }

    /// Stores where a later attempt should go on from. It is kept until the work succeeds, or its
    /// cycle ends.
    pub fn set_checkpoint(&self, checkpoint: &(impl Serialize + ?Sized)) -> Saving {
        self.save_progress(
            "the checkpoint",
            checkpoint,
            |record| &mut record.checkpoint,
            |saved| &mut saved.checkpoint,
        )
    }

    /// Stores how far the work is, for
    /// [`WorkInfo::progress`](crate::scheduler::WorkInfo::progress).
    pub fn set_progress(&self, progress: &(impl Serialize + ?Sized)) -> Saving {
        self.save_progress(
            "the progress",
            progress,
            |record| &mut record.progress,
            |saved| &mut saved.progress,
        )
    }

    /// Saves the progress or the checkpoint. `field` selects which in the stored record, and
    /// `own_copy` in the attempt's copy.
    fn save_progress(
        &self,
        what: &'static str,
        value: &(impl Serialize + ?Sized),
        field: fn(&mut Record) -> &mut Option<String>,
        own_copy: fn(&mut SavedProgress) -> &mut Option<String>,
    ) -> Saving {
        let (data, shared, json) = (self.data.clone(), self.shared.clone(), encode(what, value));
        Saving(Mutex::new(Box::pin(async move {
            let (handle, json) = (&data.handle, json?);
            if let Some(shared) = &shared {
                check_size(what, &json, shared.settings.max_payload)?;
                shared
                    .save_progress(
                        handle,
                        SaveProgress {
                            id: handle.id,
                            token: handle.token,
                            field,
                            json: json.clone(),
                        },
                    )
                    .await?;
            }
            *own_copy(&mut data.saved.lock()) = Some(json);
            Ok(())
        })))
    }

    /// Resolves when the work should stop. Save a checkpoint then, and return the reason as the
    /// error.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe.
    pub async fn stopped(&self) -> StopReason {
        self.data.handle.stopped().await
    }

    /// Lets `cx.check()?` end an attempt that should stop.
    ///
    /// # Errors
    ///
    /// With the reason, once the work should stop.
    pub fn check(&self) -> Result<(), StopReason> {
        self.data.handle.stop_reason().map_or(Ok(()), Err)
    }
}

impl fmt::Debug for WorkContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkContext")
            .field("id", &self.id())
            .field("attempt", &self.attempt())
            .finish_non_exhaustive()
    }
}

/// Stores progress or a checkpoint. While the store is away it keeps trying, until the work should
/// stop.
///
/// It fails if the value is too large or has no JSON form, and with
/// [`Conflict`](crate::scheduler::SchedulerErrorKind::Conflict) if the attempt no longer holds its
/// work.
///
/// # Cancel safety
///
/// Dropped early, it may have stored the value, which a later attempt then sees and this one does
/// not.
#[must_use = "nothing is stored until this is awaited or waited for"]
// The mutex is never locked. It only makes `Saving` `Sync`.
pub struct Saving(Mutex<BoxFuture<'static, Result<(), SchedulerError>>>);

impl Saving {
    /// Blocks this thread until the value is stored. It is for a
    /// [`BlockingWorker`](crate::scheduler::BlockingWorker).
    ///
    /// # Errors
    ///
    /// The same as awaiting it.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> Result<(), SchedulerError> {
        park::wait(self)
    }
}

impl Future for Saving {
    type Output = Result<(), SchedulerError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.get_mut().as_mut().poll(cx)
    }
}

impl fmt::Debug for Saving {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Saving").finish_non_exhaustive()
    }
}

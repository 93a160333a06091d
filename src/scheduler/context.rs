//! What an attempt knows of itself, and what it can tell the store.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::SchedulerError;
use super::rules::{Record, WorkId};
use super::runner::{Run, Shared, StopReason};
use super::steps::Note;
use super::text::{check_size, decode, encode};
use crate::park;

/// One attempt's view of its work. Clones are cheap and refer to the same attempt.
///
/// Whatever the attempt logs is in a `tracing` span named `work`, with the `id`, `kind` and
/// `attempt`.
#[derive(Clone)]
pub struct WorkContext(pub(crate) Arc<Attempt>);

pub(crate) struct Attempt {
    /// `None` for a worker that a test runs alone.
    pub(crate) scheduler: Option<Arc<Shared>>,
    pub(crate) run: Arc<Run>,
    pub(crate) number: u32,
    pub(crate) parent_outputs: Vec<String>,
    pub(crate) input: Option<String>,
    /// Its progress and checkpoint as they were last stored.
    pub(crate) notes: Mutex<Notes>,
}

#[derive(Default)]
pub(crate) struct Notes {
    pub(crate) progress: Option<String>,
    pub(crate) checkpoint: Option<String>,
}

impl WorkContext {
    /// The work's id, which is the same for every attempt, and so makes a key for idempotence.
    pub fn id(&self) -> WorkId {
        self.0.run.id
    }

    /// Which attempt this is, counted from 1, and anew in each cycle of periodic work.
    pub fn attempt(&self) -> u32 {
        self.0.number
    }

    /// The outputs of its parents as one value, made by the request's [`Merger`](super::Merger).
    /// Work without parents has `null`, which decodes as `None` or `()`.
    ///
    /// # Errors
    ///
    /// If it does not decode as a `T`.
    pub fn input<T: DeserializeOwned>(&self) -> Result<T, SchedulerError> {
        decode("the merged output of its parents", self.0.input.as_deref().unwrap_or("null"))
    }

    /// The output of each parent, in the order in which they were scheduled.
    ///
    /// # Errors
    ///
    /// If one does not decode as a `T`.
    pub fn parent_outputs<T: DeserializeOwned>(&self) -> Result<Vec<T>, SchedulerError> {
        self.0.parent_outputs.iter().map(|json| decode("a parent's output", json)).collect()
    }

    /// The last checkpoint of this or an earlier attempt.
    ///
    /// # Errors
    ///
    /// If it does not decode as a `T`.
    pub fn checkpoint<T: DeserializeOwned>(&self) -> Result<Option<T>, SchedulerError> {
        self.0
            .notes
            .lock()
            .checkpoint
            .as_deref()
            .map(|json| decode("the checkpoint", json))
            .transpose()
    }

    /// Stores where a later attempt should go on from. It is kept until the work succeeds, or its
    /// cycle ends.
    pub fn set_checkpoint(&self, checkpoint: &impl Serialize) -> Saving {
        self.note(
            "the checkpoint",
            checkpoint,
            |record| &mut record.checkpoint,
            |notes| &mut notes.checkpoint,
        )
    }

    /// Stores how far the work is, for [`WorkInfo::progress`](super::WorkInfo::progress).
    pub fn set_progress(&self, progress: &impl Serialize) -> Saving {
        self.note(
            "the progress",
            progress,
            |record| &mut record.progress,
            |notes| &mut notes.progress,
        )
    }

    fn note(
        &self,
        what: &'static str,
        value: &impl Serialize,
        field: fn(&mut Record) -> &mut Option<String>,
        own_copy: fn(&mut Notes) -> &mut Option<String>,
    ) -> Saving {
        let (attempt, json) = (self.0.clone(), encode(what, value));
        Saving(Box::pin(async move {
            let (run, json) = (&attempt.run, json?);
            if let Some(scheduler) = &attempt.scheduler {
                check_size(what, &json, scheduler.settings.max_payload)?;
                scheduler
                    .note(run, Note { id: run.id, token: run.token, field, json: json.clone() })
                    .await?;
            }
            *own_copy(&mut attempt.notes.lock()) = Some(json);
            Ok(())
        }))
    }

    /// Resolves when the work should stop. Save a checkpoint then, and return the reason as the
    /// error.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe.
    pub async fn stopped(&self) -> StopReason {
        self.0.run.stopped().await
    }

    /// Lets `cx.check()?` end an attempt that should stop.
    ///
    /// # Errors
    ///
    /// With the reason, once the work should stop.
    pub fn check(&self) -> Result<(), StopReason> {
        self.0.run.stop_reason().map_or(Ok(()), Err)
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
/// [`Conflict`](super::SchedulerErrorKind::Conflict) if the attempt no longer holds its work.
#[must_use = "nothing is stored until this is awaited or waited for"]
pub struct Saving(BoxFuture<'static, Result<(), SchedulerError>>);

impl Saving {
    /// Blocks this thread until the value is stored. It is for a
    /// [`BlockingWorker`](super::BlockingWorker).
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
        self.0.as_mut().poll(cx)
    }
}

impl fmt::Debug for Saving {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Saving").finish_non_exhaustive()
    }
}

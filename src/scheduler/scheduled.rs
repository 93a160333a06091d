//! What scheduling gives back: handles to stored work.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;

use super::chain::Chain;
use super::error::{SchedulerError, SchedulerErrorKind};
use super::handle::Scheduler;
use super::info::WorkInfo;
use super::observe::{Observation, until_all_finished, until_finished};
use super::request::{Periodic, WorkRequest};
use super::rules::{Placement, Plan, Record, WorkId, WorkState};
use super::steps::Placed;
use super::text::decode;
use super::work::Work;

/// What [`Scheduler::schedule`] takes: a [`WorkRequest`] or a [`Chain`]. The trait is sealed.
#[expect(private_bounds, reason = "the supertrait seals this one and hides its workings")]
pub trait Schedulable: Planned<<Self as Schedulable>::Handle> {
    /// What scheduling it gives.
    type Handle;
}

pub(crate) trait Planned<H> {
    fn into_plan(self) -> Plan;

    fn handle(scheduler: &Scheduler, placed: Placed) -> H;
}

impl<W: Work> Schedulable for WorkRequest<W> {
    type Handle = Scheduled<W::Output>;
}

impl<W: Work> Schedulable for WorkRequest<W, Periodic> {
    type Handle = Scheduled<Periodic>;
}

impl<W, K, O> Planned<Scheduled<O>> for WorkRequest<W, K> {
    fn into_plan(self) -> Plan {
        self.plan
    }

    fn handle(scheduler: &Scheduler, placed: Placed) -> Scheduled<O> {
        Scheduled::new(scheduler, placed.ids.last().copied().unwrap_or_default(), placed.placement)
    }
}

impl Schedulable for Chain {
    type Handle = ScheduledChain;
}

impl Planned<ScheduledChain> for Chain {
    fn into_plan(self) -> Plan {
        self.plan
    }

    fn handle(scheduler: &Scheduler, Placed { ids, placement }: Placed) -> ScheduledChain {
        ScheduledChain { scheduler: scheduler.clone(), ids, placement }
    }
}

/// Stored work whose output is an `O`. Dropping this changes nothing.
pub struct Scheduled<O> {
    scheduler: Scheduler,
    id: WorkId,
    placement: Placement,
    output: PhantomData<fn() -> O>,
}

impl<O> Scheduled<O> {
    pub(super) fn new(scheduler: &Scheduler, id: WorkId, placement: Placement) -> Self {
        Self { scheduler: scheduler.clone(), id, placement, output: PhantomData }
    }

    /// The work's id. If existing work was [kept](Placement::Kept), this is that work's.
    pub fn id(&self) -> WorkId {
        self.id
    }

    /// What scheduling did, given the work that had the same unique name.
    pub fn placement(&self) -> Placement {
        self.placement
    }

    /// Waits until the work has finished, in whichever process, and gives its output.
    ///
    /// # Errors
    ///
    /// [`Failed`](SchedulerErrorKind::Failed) or [`Cancelled`](SchedulerErrorKind::Cancelled), with
    /// the [`failure`](SchedulerError::failure); `NotFound` if it was pruned; `Closed` if the
    /// scheduler is shut down first. While the store is away it waits on.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: it changes nothing.
    pub async fn output(&self) -> Result<O, SchedulerError>
    where
        O: DeserializeOwned,
    {
        let json = success(until_finished(&self.scheduler, self.id).await?)?;
        decode(format_args!("the output of work {}", self.id), &json)
    }

    /// How the work stands now.
    ///
    /// # Errors
    ///
    /// If it was pruned, or the store fails.
    pub async fn info(&self) -> Result<WorkInfo, SchedulerError> {
        self.scheduler.info(self.id).await
    }

    /// Streams how the work stands: now, and after each change, until it has finished. A slow
    /// reader skips to the latest.
    pub fn observe(&self) -> Observation<WorkInfo> {
        Observation::of_one(&self.scheduler, self.id)
    }

    /// Cancels the work and its descendants. Gives whether it was unfinished.
    ///
    /// # Errors
    ///
    /// If the store fails.
    pub async fn cancel(&self) -> Result<bool, SchedulerError> {
        Ok(self.scheduler.cancel(self.id).await? > 0)
    }
}

/// The output of finished work, as JSON.
fn success(record: Record) -> Result<String, SchedulerError> {
    let id = record.id;
    let (kind, verb) = match record.state {
        WorkState::Succeeded => return Ok(record.output.unwrap_or_default()),
        WorkState::Cancelled => (SchedulerErrorKind::Cancelled, "was cancelled"),
        _ => (SchedulerErrorKind::Failed, "failed"),
    };
    let failure = record.failure();
    let cause = failure.as_ref().map(|failure| format!(": {failure}")).unwrap_or_default();
    Err(SchedulerError::ended(
        kind,
        format!("work {id} ({:?}) {verb}{cause}", record.kind),
        failure,
    ))
}

impl<O> Clone for Scheduled<O> {
    fn clone(&self) -> Self {
        Self::new(&self.scheduler, self.id, self.placement)
    }
}

impl<O> fmt::Debug for Scheduled<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scheduled")
            .field("id", &self.id)
            .field("placement", &self.placement)
            .finish()
    }
}

/// A stored [`Chain`]. Dropping this changes nothing.
#[derive(Clone, Debug)]
pub struct ScheduledChain {
    scheduler: Scheduler,
    ids: Vec<WorkId>,
    placement: Placement,
}

impl ScheduledChain {
    /// The id of each request, in the order in which they were put into the chain. If existing work
    /// was [kept](Placement::Kept), these are the ids of what is unfinished of that.
    pub fn ids(&self) -> &[WorkId] {
        &self.ids
    }

    /// What scheduling did, given the work that had the same unique name.
    pub fn placement(&self) -> Placement {
        self.placement
    }

    /// The last of [`ids`](Self::ids), as work of kind `W`.
    pub fn last<W: Work>(&self) -> Scheduled<W::Output> {
        Scheduled::new(
            &self.scheduler,
            self.ids.last().copied().unwrap_or_default(),
            self.placement,
        )
    }

    /// Waits until all of it has finished. A part that ends early is noticed within a minute, or
    /// half the [`retention`](super::SchedulerBuilder::retention), and may be pruned after that.
    ///
    /// # Errors
    ///
    /// As [`Scheduled::output`], for the first work that did not succeed.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: it changes nothing.
    pub async fn finished(&self) -> Result<(), SchedulerError> {
        // Parents have lower ids, so the first error is a cause and not a consequence.
        let mut errors = BTreeMap::new();
        until_all_finished(&self.scheduler, &self.ids, |id, end| {
            errors.extend(end.and_then(success).err().map(|error| (id, error)));
        })
        .await;
        errors.into_values().next().map_or(Ok(()), Err)
    }
}

//! What scheduling gives back: handles to stored work.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use super::chain::Chain;
use super::request::{Once, Periodic, Untyped, WorkRequest};
use super::traits::Work;
use crate::scheduler::client::Scheduler;
use crate::scheduler::inspect::WorkInfo;
use crate::scheduler::inspect::{Observation, Watcher};
use crate::scheduler::model::codec::decode;
use crate::scheduler::model::error::{SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{Placement, Plan, Record, WorkId, WorkState};
use crate::scheduler::ops::Placed;

impl Scheduler {
    /// A handle to work of kind `W` that was scheduled earlier, by any process. Its
    /// [`output`](Scheduled::output) fails if the work is periodic or of another kind.
    pub fn work<W: Work>(&self, id: WorkId) -> Scheduled<W> {
        Scheduled::new(self, id, None)
    }
}

/// What [`Scheduler::schedule`] takes: a [`WorkRequest`] or a [`Chain`]. The trait is sealed.
#[expect(private_bounds, reason = "the supertrait seals this one and hides its workings")]
pub trait Schedulable: Planned<<Self as Schedulable>::Handle> + Send + 'static {
    /// What scheduling it gives.
    type Handle: Clone + fmt::Debug + Send + Sync + 'static;
}

/// The private half of [`Schedulable`]: makes the plan to store, and then the handle `H`.
pub(crate) trait Planned<H> {
    fn into_plan(self) -> Plan;

    fn handle(scheduler: &Scheduler, placed: Placed) -> H;
}

impl<W: Work> Schedulable for WorkRequest<W> {
    type Handle = Scheduled<W>;
}

impl<W: Work> Schedulable for WorkRequest<W, Periodic> {
    type Handle = Scheduled<W, Periodic>;
}

impl Schedulable for WorkRequest<Untyped> {
    type Handle = Scheduled<Untyped>;
}

impl<W, K> Planned<Scheduled<W, K>> for WorkRequest<W, K> {
    fn into_plan(self) -> Plan {
        self.plan
    }

    fn handle(scheduler: &Scheduler, placed: Placed) -> Scheduled<W, K> {
        Scheduled::new(scheduler, last(&placed.ids), Some(placed.placement))
    }
}

impl Schedulable for Chain {
    type Handle = ScheduledChain;
}

impl Planned<ScheduledChain> for Chain {
    fn into_plan(self) -> Plan {
        self.finish()
    }

    fn handle(scheduler: &Scheduler, Placed { ids, placement }: Placed) -> ScheduledChain {
        ScheduledChain { scheduler: scheduler.clone(), ids, placement }
    }
}

/// Stored work of kind `W`, which runs [`Once`] or is [`Periodic`]. It keeps the scheduler alive,
/// and dropping it does not cancel the work.
pub struct Scheduled<W, K = Once> {
    scheduler: Scheduler,
    id: WorkId,
    placement: Option<Placement>,
    work: PhantomData<fn() -> (W, K)>,
}

impl<W, K> Scheduled<W, K> {
    pub(crate) fn new(scheduler: &Scheduler, id: WorkId, placement: Option<Placement>) -> Self {
        Self { scheduler: scheduler.clone(), id, placement, work: PhantomData }
    }

    /// The work's id. If existing work was [kept](Placement::Kept), this is that work's.
    pub fn id(&self) -> WorkId {
        self.id
    }

    /// What scheduling did, given the work that had the same unique name. A handle from
    /// [`Scheduler::work`] has none.
    pub fn placement(&self) -> Option<Placement> {
        self.placement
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
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has cancelled all of that or nothing.
    pub async fn cancel(&self) -> Result<bool, SchedulerError> {
        Ok(self.scheduler.cancel(self.id).await? > 0)
    }
}

impl<W: Work> Scheduled<W> {
    /// Waits until the work has finished, in whichever process, and gives its output.
    ///
    /// # Errors
    ///
    /// [`Failed`](SchedulerErrorKind::Failed), [`Cancelled`](SchedulerErrorKind::Cancelled) or
    /// [`Expired`](SchedulerErrorKind::Expired), with
    /// the [`failure`](SchedulerError::failure); `NotFound` if it was pruned; `Closed` if the
    /// scheduler is shut down first; `Invalid`, at once, if the stored work is periodic or not of
    /// kind `W`, as when other work was [kept](Placement::Kept). While the store is away it waits
    /// on.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: it changes nothing.
    pub async fn output(&self) -> Result<W::Output, SchedulerError> {
        let (id, wanted) = (self.id, W::KIND);
        let is_settled = |record: &Record| {
            record.state.is_finished()
                || record.kind != W::KIND
                || record.spec().recurrence.is_some()
        };
        let record = Watcher::of(self.scheduler.shared()).ends().settled(id, is_settled).await?;
        if record.kind != wanted {
            let message = format!("work {id} is of kind {:?}, not {wanted:?}", record.kind);
            return Err(SchedulerError::invalid(message));
        }
        if !record.state.is_finished() {
            let message =
                format!("work {id} is periodic, so it has no final output; observe it instead");
            return Err(SchedulerError::invalid(message));
        }
        decode(format_args!("the output of work {id}"), &output_json(record)?)
    }
}

fn last(ids: &[WorkId]) -> WorkId {
    *ids.last().expect("an empty plan is refused, and only work that exists is kept")
}

/// The output of finished work as JSON, or an error if the work failed or was cancelled.
fn output_json(record: Record) -> Result<String, SchedulerError> {
    let id = record.id;
    let (kind, verb) = match record.state {
        WorkState::Succeeded => return Ok(record.output.unwrap_or_default()),
        WorkState::Cancelled if record.failure().is_some_and(|failure| failure.is_expired()) => {
            (SchedulerErrorKind::Expired, "expired")
        }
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

impl<W, K> Clone for Scheduled<W, K> {
    fn clone(&self) -> Self {
        Self::new(&self.scheduler, self.id, self.placement)
    }
}

impl<W, K> fmt::Debug for Scheduled<W, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scheduled")
            .field("id", &self.id)
            .field("placement", &self.placement)
            .finish()
    }
}

/// A stored [`Chain`]. It keeps the scheduler alive, and dropping it does not cancel the work.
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
    pub fn last<W: Work>(&self) -> Scheduled<W> {
        Scheduled::new(&self.scheduler, last(&self.ids), Some(self.placement))
    }

    /// Waits until all of it has finished. The end of each piece of work is noted when it happens,
    /// so pruning that work later does not fail this wait.
    ///
    /// # Errors
    ///
    /// As [`Scheduled::output`], for the first work that did not succeed.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: it changes nothing.
    pub async fn finished(&self) -> Result<(), SchedulerError> {
        let watcher = Watcher::of(self.scheduler.shared());
        let mut failed = BTreeMap::from_iter(watcher.ends().unsuccessful(&self.ids).await);
        // Work that failed early may have been retried since, so look at it again.
        while !failed.is_empty() {
            let ids = Vec::from_iter(failed.keys().copied());
            let again = watcher.ends().unsuccessful(&ids).await;
            // An error, as for work that was pruned meanwhile, says less than the earlier answer.
            let latest = again.into_iter().map(|(id, end)| match (end, failed.remove(&id)) {
                (Err(_), Some(earlier)) => (id, earlier),
                (end, _) => (id, end),
            });
            failed = latest.collect();
            if failed.len() == ids.len() {
                break;
            }
        }
        // Parents have lower ids, so the first error is a cause and not a consequence.
        failed.into_values().next().map_or(Ok(()), |end| end.and_then(output_json).map(drop))
    }
}

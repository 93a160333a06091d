//! What one started entity shares with its jobs, their tickets and the host's task.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedSender;

use super::answers::{Answers, Event, Incoming};
use super::durable_state::{DurableState, Next};
use super::loader::LoadRequest;
use super::stored::StateCodec;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::lease::Lease;
use crate::cluster::model::placement::shard_of;
use crate::cluster::model::settings::Settings;
use crate::cluster::model::wire::{Call, Wait};
use crate::cluster::store::ClusterStore;
use crate::error::ErrorKind;
use crate::worker::{JobGate, RunningJobId, with_current};

/// A call names at most this many of the entities that wait for it. A longer cycle ends by a
/// time-out.
const MAX_WAITS: usize = 32;

/// What all the entities of one lease share.
pub(crate) struct Shared {
    pub(crate) lease: Arc<Lease>,
    pub(crate) settings: Settings,
    pub(crate) store: Arc<ClusterStore>,
    pub(super) shards: usize,
    pub(super) answers: Answers,
    pub(super) events: UnboundedSender<Event>,
    /// How many jobs of durable entities have ended.
    pub(super) ended_jobs: AtomicUsize,
    pub(super) loads: UnboundedSender<LoadRequest>,
    /// For each committer, the entities that have something to commit.
    pub(super) commits: Vec<UnboundedSender<Arc<EntityContext>>>,
    /// The `Node` of the layer above, from which a job gets its `Cluster`.
    pub(crate) node: Arc<dyn Any + Send + Sync>,
}

pub(crate) struct EntityContext {
    pub(crate) entity: Arc<EntityId>,
    pub(crate) shared: Arc<Shared>,
    /// The calls whose jobs are queued or running, and the changes that have yet to be committed.
    pub(super) queued: AtomicUsize,
    /// The calls whose jobs have returned a reply that is not yet there.
    pub(super) deferred: AtomicUsize,
    /// When a call last came or ended.
    pub(super) last_used: AtomicU64,
    /// The host's task wants an event when a count reaches 0, or a wait ends.
    pub(super) is_watched: AtomicBool,
    pub(super) has_run_a_call: AtomicBool,
    pub(super) has_exited: AtomicBool,
    pub(super) jobs: Mutex<Jobs>,
    /// `None` unless the entity is durable.
    pub(crate) durable: Option<Box<Mutex<DurableState>>>,
    /// The actor's state is ahead of what can be stored, so the entity must be loaded again.
    pub(super) is_stale: AtomicBool,
}

#[derive(Default)]
pub(super) struct Jobs {
    /// What the running jobs pass on to their own calls, for those that have anything.
    pub(super) inherited: Vec<(RunningJobId, Vec<Wait>, Option<String>)>,
    /// The tokens of the calls that hold this entity up.
    pub(super) awaited: Vec<u64>,
    /// The calls that did not run because the actor stopped, each with its worker's failure.
    pub(super) returned: Vec<(Incoming, Failure)>,
}

impl JobGate for EntityContext {
    fn is_open(&self) -> bool {
        self.shared.lease.holds() && !self.is_stale.load(SeqCst)
    }

    fn job_ended(self: Arc<Self>, state: &mut dyn Any) {
        let Some(durable) = &self.durable else { return };
        let mut ended = durable.lock().end_job();
        // Outside the lock, since this runs the user's code.
        let snapshot = ended.snapshot(state, &self.entity, self.shared.settings.max_state);
        let now = self.shared.store.rough_time();
        let next = durable.lock().apply(ended, snapshot, now);
        self.shared.ended_jobs.fetch_add(1, SeqCst);
        match next {
            Next::Answer(replies) => self.shared.answers.finish_all(replies),
            Next::Commit => {
                self.queued.fetch_add(1, SeqCst);
                // No two committers lock the row of one shard, and an entity's commits stay in order.
                let committer =
                    shard_of(&self.entity.key, self.shared.shards) % self.shared.commits.len();
                let _ = self.shared.commits[committer].send(self.clone());
            }
            Next::Fail(replies, failure) => {
                self.is_stale.store(true, SeqCst);
                self.shared.answers.fail_all(replies, &failure);
            }
        }
    }
}

impl EntityContext {
    pub(super) fn new(
        entity: Arc<EntityId>,
        shared: Arc<Shared>,
        codec: Option<StateCodec>,
    ) -> Arc<Self> {
        Arc::new(Self {
            entity,
            shared,
            queued: AtomicUsize::new(0),
            deferred: AtomicUsize::new(0),
            last_used: AtomicU64::new(0),
            is_watched: AtomicBool::new(false),
            has_run_a_call: AtomicBool::new(false),
            has_exited: AtomicBool::new(false),
            jobs: Mutex::default(),
            durable: codec.map(|codec| Box::new(Mutex::new(DurableState::new(codec)))),
            is_stale: AtomicBool::new(false),
        })
    }

    /// That of the entity whose job or hook is calling.
    pub(crate) fn current() -> Option<Arc<Self>> {
        with_current(|core| core.job_gate())?
    }

    /// Whether no call depends on the actor.
    pub(super) fn is_quiet(&self) -> bool {
        self.queued.load(SeqCst) == 0 && self.deferred.load(SeqCst) == 0
    }

    /// The actor has exited, so no job will end that could let the replies of its last one go.
    pub(super) fn exited(&self) {
        if let Some(durable) = &self.durable {
            let failure = Failure::new(
                ErrorKind::Aborted,
                &self.entity,
                "it stopped before its state was stored",
            );
            let replies = durable.lock().close();
            self.shared.answers.fail_all(replies, &failure);
        }
        self.has_exited.store(true, SeqCst);
        self.notify();
    }

    pub(super) fn notify(&self) {
        let _ = self.shared.events.send(Event::Look(self.entity.clone()));
    }

    pub(super) fn notify_if_watched(&self) {
        if self.is_watched.load(SeqCst) {
            self.notify();
        }
    }

    /// Gives a call that the running job makes that job's trace. If the job waits for the result,
    /// the call also learns who is held up by it, until the guard is dropped.
    pub(crate) fn pass_on(self: Arc<Self>, call: &mut Call, is_awaited: bool) -> Option<Awaiting> {
        let job = with_current(|core| core.running_job_id())?;
        let mut jobs = self.jobs.lock();
        if let Some((_, waits, trace)) = jobs.inherited.iter().find(|(id, ..)| *id == job) {
            call.trace.clone_from(trace);
            if is_awaited {
                call.waits = waits[waits.len().saturating_sub(MAX_WAITS - 1)..].to_vec();
            }
        }
        if !is_awaited || job.is_concurrent {
            return None;
        }
        let token = fastrand::u64(..);
        jobs.awaited.push(token);
        drop(jobs);
        call.waits.push(Wait { entity: self.entity.clone(), token });
        Some(Awaiting(self, token))
    }
}

/// An entity's wait for a call that it has made.
pub(crate) struct Awaiting(Arc<EntityContext>, u64);

impl Drop for Awaiting {
    fn drop(&mut self) {
        let mut jobs = self.0.jobs.lock();
        if let Some(at) = jobs.awaited.iter().position(|token| *token == self.1) {
            jobs.awaited.swap_remove(at);
        }
        drop(jobs);
        self.0.notify_if_watched();
    }
}

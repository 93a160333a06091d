//! What one started entity shares with its jobs, their tickets and the host's task.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedSender;

use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::{EntityId, MemberId};
use crate::cluster::model::lease::Lease;
use crate::cluster::model::settings::Settings;
use crate::cluster::model::wire::{Call, Frame, Wait};
use crate::cluster::router::Router;
use crate::worker::{JobGate, RunningJobId, with_current};

/// A call names at most this many of the entities that wait for it. A longer cycle ends by a
/// time-out.
const MAX_WAITS: usize = 32;

/// What all the entities of one lease share.
pub(crate) struct Shared {
    pub(crate) lease: Arc<Lease>,
    pub(crate) router: Arc<Router>,
    pub(crate) settings: Settings,
    pub(crate) events: UnboundedSender<Event>,
    /// The `Node` of the layer above, from which a job gets its `Cluster`.
    pub(crate) node: Arc<dyn Any + Send + Sync>,
}

impl Shared {
    pub(super) fn answer(&self, incoming: &Incoming, frame: Frame) {
        self.router.answer(&self.lease, incoming.from, frame);
    }

    pub(super) fn fail(&self, incoming: &Incoming, failure: Failure) {
        self.answer(incoming, Frame::Failed { id: incoming.call.id, failure });
    }
}

/// Asks the host's task to look at an entity again.
pub(crate) struct Event(pub(super) Arc<EntityId>);

/// A call that has arrived.
pub(super) struct Incoming {
    pub(super) from: MemberId,
    /// Its place among all arrivals.
    pub(super) arrival: u64,
    pub(super) call: Box<Call>,
}

pub(crate) struct EntityContext {
    pub(crate) entity: Arc<EntityId>,
    pub(crate) shared: Arc<Shared>,
    /// The calls whose jobs are queued or running.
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
        self.shared.lease.holds()
    }
}

impl EntityContext {
    pub(super) fn new(entity: Arc<EntityId>, shared: Arc<Shared>) -> Arc<Self> {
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

    pub(super) fn notify(&self) {
        let _ = self.shared.events.send(Event(self.entity.clone()));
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

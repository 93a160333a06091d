//! The shards of this process during one lease, and the way of a call to its entity's mailbox.

use std::any::Any;
use std::collections::VecDeque;
use std::mem::take;
use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::answers::{Answers, Delivered, Event, Incoming, Origin};
use super::committer;
use super::context::{EntityContext, Shared};
use super::deliverer::Deliverer;
use super::kind::Kind;
use super::loader::{self, LoadRequest};
use super::shard::{KindShards, Shard, ShardId, Stage};
use crate::cluster::metrics;
use crate::cluster::model::ids::{EntityId, MemberId};
use crate::cluster::model::lease::{FAR, Micros};
use crate::cluster::model::placement::shard_of;
use crate::cluster::model::settings::Settings;
use crate::cluster::model::view::View;
use crate::cluster::model::wire::{Call, Frame};
use crate::cluster::router::Router;
use crate::cluster::store::ClusterStore;

/// A shard that has no entity left, and can be given up in the store.
pub(crate) struct Ended {
    pub(crate) kind: &'static str,
    pub(crate) shard: usize,
    pub(crate) epoch: u64,
}

/// What a host gets from the node that it belongs to.
pub(crate) struct Surroundings {
    pub(crate) router: Arc<Router>,
    pub(crate) store: Arc<ClusterStore>,
    pub(crate) settings: Settings,
    pub(crate) shards: usize,
    pub(crate) events: UnboundedSender<Event>,
    pub(crate) node: Arc<dyn Any + Send + Sync>,
}

/// Dropping it kills its entities.
pub(crate) struct Host {
    pub(super) shared: Arc<Shared>,
    pub(super) view: Arc<View>,
    pub(super) kinds: Vec<KindShards>,
    /// The time of the calls or events that are being handled.
    pub(super) now: Micros,
    arrivals: u64,
    /// How many slots have an actor.
    pub(super) alive: usize,
    /// The entities that cannot start until another has stopped.
    pub(super) without_room: VecDeque<Arc<EntityId>>,
    /// The shards that are pausing or stopping.
    pub(super) moving: Vec<ShardId>,
    /// For the caller to take.
    pub(crate) ended: Vec<Ended>,
    /// All shards move at once, and none goes back to serving.
    pub(super) is_hurried: bool,
    pub(super) is_past_grace: bool,
    pub(super) timers: Timers,
    /// The tasks of durable entities, once such a kind is registered. Dropping the set aborts them.
    tasks: JoinSet<()>,
    task_inputs: Option<TaskInputs>,
    views: watch::Sender<Arc<View>>,
}

/// What the tasks of durable entities read from, until they are spawned.
struct TaskInputs {
    loads: UnboundedReceiver<LoadRequest>,
    commits: Vec<UnboundedReceiver<Arc<EntityContext>>>,
    delivered: UnboundedReceiver<Delivered>,
}

/// When each kind of upkeep is next due.
pub(super) struct Timers {
    pub(super) moves: Micros,
    pub(super) idle: Micros,
    pub(super) room: Micros,
}

impl Host {
    pub(crate) fn new(around: Surroundings, view: Arc<View>) -> Self {
        let Surroundings { router, store, settings, shards, events, node } = around;
        let ((loads, load_requests), (delivered, results)) =
            (unbounded_channel(), unbounded_channel());
        // PostgreSQL works on a transaction with one processor, and SQLite has one writer.
        let committers = if store.store.is_remote() { 2 } else { 1 };
        let (commits, changed) = (0..committers).map(|_| unbounded_channel()).unzip();
        let (lease, answers) =
            (view.lease.clone(), Answers { lease: view.lease.clone(), router, delivered });
        Self {
            shared: Arc::new(Shared {
                lease,
                settings,
                store,
                shards,
                answers,
                events,
                ended_jobs: 0.into(),
                loads,
                commits,
                node,
            }),
            tasks: JoinSet::new(),
            task_inputs: Some(TaskInputs {
                loads: load_requests,
                commits: changed,
                delivered: results,
            }),
            views: watch::Sender::new(view.clone()),
            view,
            kinds: Vec::new(),
            now: 0,
            arrivals: 0,
            alive: 0,
            without_room: VecDeque::new(),
            moving: Vec::new(),
            ended: Vec::new(),
            is_hurried: false,
            is_past_grace: false,
            timers: Timers { moves: FAR, idle: FAR, room: FAR },
        }
    }

    pub(crate) fn member(&self) -> MemberId {
        self.view.me()
    }

    /// Must come before each batch of calls, events or views.
    pub(crate) fn set_time(&mut self, now: Micros) {
        self.now = now;
    }

    /// Does the upkeep that is due, and gives when more will be. Must come after each batch.
    pub(crate) fn keep_up(&mut self) -> Micros {
        self.stop_idle();
        self.make_room();
        self.go_on_moving();
        self.timers.moves.min(self.timers.idle).min(self.timers.room)
    }

    /// `kinds` are the registered ones, which are fixed once there are any.
    pub(crate) fn set_view(&mut self, view: Arc<View>, kinds: &[Arc<Kind>]) {
        for kind in kinds.iter().skip(self.kinds.len()) {
            let shards = (0..self.shared.shards).map(|_| Shard::default()).collect();
            self.kinds.push(KindShards { kind: kind.clone(), shards });
        }
        let mut early = Vec::new();
        for KindShards { kind, shards } in &mut self.kinds {
            for (shard, row) in shards.iter_mut().zip(view.rows(kind.name)) {
                if row.epoch <= shard.epoch {
                    continue;
                }
                let (was_owned, is_owned) =
                    (shard.stage != Stage::NotOwned, row.owner == Some(view.me()));
                if !matches!(shard.stage, Stage::Ended | Stage::NotOwned) {
                    // Nobody takes a shard from a member, so the store has been changed by hand.
                    return view.lease.end();
                }
                metrics::shards_owned(kind.name, f64::from(is_owned) - f64::from(was_owned));
                early.append(&mut shard.early);
                let stage = if is_owned { Stage::Serving } else { Stage::NotOwned };
                *shard = Shard { epoch: row.epoch, stage, ..Shard::default() };
            }
        }
        self.views.send_replace(view.clone());
        self.view = view;
        self.spawn_tasks();
        early.into_iter().for_each(|incoming| self.route(incoming));
        self.timers.moves = self.now;
    }

    fn spawn_tasks(&mut self) {
        let durable = self.kinds.iter().filter(|it| it.kind.codec.is_some());
        let kinds = Vec::from_iter(durable.map(|it| it.kind.name));
        let Some(TaskInputs { loads, commits, delivered }) =
            self.task_inputs.take_if(|_| !kinds.is_empty())
        else {
            return;
        };
        let (shared, views) = (self.shared.clone(), self.views.subscribe());
        self.tasks.spawn(loader::run(shared.store.clone(), loads));
        for changed in commits {
            self.tasks.spawn(committer::run(shared.clone(), changed));
        }
        let (taken, prune_at) = (Default::default(), tokio::time::Instant::now());
        self.tasks.spawn(Deliverer { shared, kinds, views, delivered, taken, prune_at }.run());
    }

    pub(crate) fn accept(&mut self, from: MemberId, call: Box<Call>) {
        self.arrive(Origin::Member(from), call);
    }

    fn arrive(&mut self, from: Origin, call: Box<Call>) {
        self.arrivals += 1;
        self.route(Incoming { from, arrival: self.arrivals, call });
    }

    fn route(&mut self, incoming: Incoming) {
        let (entity, moved) = (incoming.call.entity.clone(), Frame::Moved { id: incoming.call.id });
        let Some(id) = self.find(&entity) else {
            return self.shared.answers.send(&incoming, moved);
        };
        let shard = &mut self.kinds[id.0].shards[id.1];
        if incoming.call.epoch > shard.epoch {
            shard.early.push(incoming);
            self.shared.answers.router.on_stale_view.notify_one();
        } else if incoming.call.epoch < shard.epoch
            || matches!(shard.stage, Stage::Ended | Stage::NotOwned)
        {
            self.shared.answers.send(&incoming, moved);
        } else {
            shard.slots.entry(entity.clone()).or_default().push(incoming);
            self.advance(id, &entity, false);
        }
    }

    pub(crate) fn handle(&mut self, event: Event) {
        match event {
            Event::Look(entity) => {
                self.find(&entity).into_iter().for_each(|id| self.advance(id, &entity, false))
            }
            Event::Due(stored, call) => self.arrive(Origin::Store(stored), call),
        }
    }

    pub(super) fn find(&self, entity: &EntityId) -> Option<ShardId> {
        let kind = self.kinds.iter().position(|it| it.kind.name == entity.kind)?;
        Some((kind, shard_of(&entity.key, self.kinds[kind].shards.len())))
    }

    /// Gives an entity's waiting calls to its actor, and starts that if need be. In a shard that is
    /// moving they stay where they are, except with `for_jobs`: that sends those which jobs have
    /// made, and all that came before them.
    pub(super) fn advance(&mut self, id: ShardId, entity: &Arc<EntityId>, for_jobs: bool) {
        let KindShards { kind, shards } = &mut self.kinds[id.0];
        let shard = &mut shards[id.1];
        let Some(slot) = shard.slots.get_mut(entity) else { return };
        self.alive -= usize::from(slot.clear_exited());
        let mut count = slot.break_cycle();
        if shard.stage != Stage::Serving {
            let last = slot
                .waiting
                .range(..count)
                .rposition(|incoming| for_jobs && incoming.call.from_job);
            count = last.map_or(0, |last| last + 1);
        }
        if count > 0 && slot.actor.is_none() {
            if self.alive >= self.shared.settings.max_entities {
                if !std::mem::replace(&mut slot.waits_for_room, true) {
                    self.without_room.push_back(entity.clone());
                }
            } else if self.shared.lease.holds_at(self.now) && slot.start(entity, kind, &self.shared)
            {
                self.alive += 1;
            }
        }
        if count > 0 {
            slot.send(count, self.now);
        }
        if slot.actor.is_none() && slot.waiting.is_empty() {
            shard.slots.remove(entity);
        }
    }

    /// Advances each entity of a shard that has calls waiting, oldest call first.
    pub(super) fn advance_all(&mut self, id: ShardId, for_jobs: bool) {
        let slots = self.kinds[id.0].shards[id.1].slots.iter();
        let first_call = slots
            .filter_map(|(entity, slot)| Some((slot.waiting.front()?.arrival, entity.clone())));
        let mut entities = Vec::from_iter(first_call);
        entities.sort_unstable_by_key(|(arrival, _)| *arrival);
        entities.iter().for_each(|(_, entity)| self.advance(id, entity, for_jobs));
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        for KindShards { kind, shards } in take(&mut self.kinds) {
            let owned = shards.iter().filter(|shard| shard.stage != Stage::NotOwned).count();
            metrics::shards_owned(kind.name, -(owned as f64));
        }
    }
}

//! The calls that this process has made, from their submission to their result.
//!
//! A call is sent again if its owner has said that it did not run. A call that is in flight to a
//! member which is gone fails, as one that may have run, unless its entity is durable and so will
//! know it again.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::mpsc::UnboundedSender;

use super::lane::Lane;
use super::peer::Peer;
use crate::cluster::metrics;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::{EntityId, MemberId};
use crate::cluster::model::lease::Micros;
use crate::cluster::model::view::View;
use crate::cluster::model::wire::{Call, Frame, Once};
use crate::error::ErrorKind;

/// How many calls that do not wait for room can be unsent: to one entity, and in all.
const MAX_WAITING: (usize, usize) = (8_192, 65_536);

pub(crate) type CallResult = Result<Bytes, Failure>;

/// Whoever wants a call's result.
pub(crate) trait Waiter: Send {
    /// The call has been sent, perhaps not for the first time. This runs under the router's lock.
    fn sent(&mut self) {}

    fn finish(self: Box<Self>, result: CallResult);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    /// The caller waits for the call, which bounds the number of such calls.
    Waits,
    /// The call is refused if too many are unsent.
    Now,
}

/// A call to an entity of this process.
pub(crate) struct LocalCall {
    pub(crate) from: MemberId,
    /// The member that this process was when it took the call.
    pub(crate) to: MemberId,
    pub(crate) call: Box<Call>,
}

struct Pending {
    /// Its deadline is by this process's clock.
    call: Call,
    /// `None` once the caller has given up. Such a call is kept until its credit comes back.
    waiter: Option<Box<dyn Waiter>>,
    stage: Stage,
    submitted_at: Micros,
}

impl Pending {
    fn may_have_run(&self) -> bool {
        self.stage != Stage::Waiting || self.call.is_repeat()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Waiting,
    InFlight(MemberId),
    /// The job has run, and the member has yet to send the result.
    Ran(MemberId),
}

pub(super) struct Calls {
    /// `None` while this process has no lease.
    pub(super) view: Option<Arc<View>>,
    pub(super) peers: BTreeMap<MemberId, Peer>,
    lanes: HashMap<Arc<EntityId>, Lane>,
    pending: HashMap<u64, Pending>,
    next_id: u64,
    /// How many calls are in the stage `Waiting`.
    pub(super) waiting: usize,
    local: UnboundedSender<LocalCall>,
    /// Results to give once the lock is released, since giving one runs the user's code.
    pub(super) finished: Vec<(Box<dyn Waiter>, CallResult)>,
    /// A link has something to send, or a call has begun to wait.
    pub(super) has_output: bool,
    /// A call waits for a shard to get another owner.
    pub(super) needs_view: bool,
}

impl Calls {
    pub(super) fn new(local: UnboundedSender<LocalCall>) -> Self {
        Self {
            view: None,
            peers: BTreeMap::new(),
            lanes: HashMap::new(),
            pending: HashMap::new(),
            next_id: 0,
            waiting: 0,
            local,
            finished: Vec::new(),
            has_output: false,
            needs_view: false,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.pending.values().all(|pending| pending.waiter.is_none())
    }

    /// `None` unless `id` is a member in the view.
    pub(super) fn peer(&mut self, id: MemberId) -> Option<&mut Peer> {
        peer(&mut self.peers, self.view.as_ref()?, id)
    }

    pub(super) fn has_room(&self, entity: &EntityId) -> bool {
        let waiting = self.lanes.get(entity).map_or(0, |lane| lane.waiting.len());
        let all = if waiting == 0 { 2 * MAX_WAITING.1 } else { MAX_WAITING.1 };
        waiting < MAX_WAITING.0 && self.waiting < all
    }

    pub(super) fn submit(&mut self, mut call: Call, waiter: Box<dyn Waiter>, now: Micros) -> u64 {
        self.next_id += 1;
        let (id, entity) = (self.next_id, call.entity.clone());
        call.id = id;
        self.pending.insert(
            id,
            Pending { call, waiter: Some(waiter), stage: Stage::Waiting, submitted_at: now },
        );
        self.lanes.entry(entity.clone()).or_default().waiting.insert(id);
        let was_waiting = self.waiting;
        self.waiting += 1;
        self.send_from(&entity, now);
        // The sender's task fails the calls that wait past their deadlines.
        self.has_output |= was_waiting == 0 && self.waiting > 0;
        id
    }

    /// Sends as many of the entity's waiting calls as may be sent now.
    fn send_from(&mut self, entity: &Arc<EntityId>, now: Micros) {
        let Some(lane) = self.lanes.get_mut(entity) else { return };
        while let (Some(&id), Some(view)) = (lane.waiting.first(), &self.view) {
            let target = view.owner_of(entity).filter(|(_, epoch)| *epoch > lane.refused_epoch);
            let target = target.and_then(|(owner, epoch)| {
                let peer = peer(&mut self.peers, view, owner)?;
                (!peer.has_said_goodbye).then_some((owner, epoch, peer))
            });
            let Some((owner, epoch, peer)) = target else {
                self.needs_view = true;
                break;
            };
            let is_first = lane.in_flight.calls == 0;
            if !is_first && (lane.epoch != epoch || !peer.in_flight.admits_more_for(lane.in_flight))
            {
                break;
            }
            let pending = self.pending.get_mut(&id).expect("a waiting call is pending");
            let (is_local, deadline) = (owner == view.me(), pending.call.deadline);
            let owners_deadline =
                if is_local { Some(deadline) } else { peer.link.peer_time(deadline, now) };
            let Some(owners_deadline) =
                owners_deadline.filter(|_| peer.in_flight.admits_a_first_call())
            else {
                if owners_deadline.is_none() {
                    peer.link.ping(now);
                    self.has_output = true;
                }
                if !std::mem::replace(&mut lane.is_stalled, true) {
                    peer.stalled.push_back(entity.clone());
                }
                break;
            };
            lane.waiting.pop_first();
            self.waiting -= 1;
            lane.epoch = epoch;
            lane.in_flight.add(pending.call.input.len());
            peer.in_flight.add(pending.call.input.len());
            (pending.stage, pending.call.epoch) = (Stage::InFlight(owner), epoch);
            if let Some(once) = &mut pending.call.once {
                lane.repeatable.insert(id);
                once.settled_below = lane.repeatable.first().copied().unwrap_or(id);
            }
            if is_local {
                let _ = self.local.send(LocalCall {
                    from: owner,
                    to: owner,
                    call: Box::new(pending.call.clone()),
                });
            } else {
                pending.call.deadline = owners_deadline;
                Frame::Call(&pending.call).encode(peer.link.stream());
                (pending.call.deadline, self.has_output) = (deadline, true);
            }
            pending.waiter.iter_mut().for_each(|waiter| waiter.sent());
        }
        if lane.waiting.is_empty() && lane.in_flight.calls == 0 {
            self.lanes.remove(entity);
        }
    }

    /// Lets the lanes go on that waited for the peer `id`.
    pub(super) fn send_stalled(&mut self, id: MemberId, now: Micros) {
        for _ in 0..self.peers.get(&id).map_or(0, |peer| peer.stalled.len()) {
            let peer = self.peers.get_mut(&id).filter(|peer| peer.in_flight.admits_a_first_call());
            let Some(entity) = peer.and_then(|peer| peer.stalled.pop_front()) else { return };
            self.lanes.get_mut(&entity).into_iter().for_each(|lane| lane.is_stalled = false);
            self.send_from(&entity, now);
        }
    }

    /// Takes a call out of its stage, and gives back its place or its credit. Its lane must then be
    /// given to `send_from`.
    fn take(&mut self, id: u64) -> Option<Pending> {
        let pending = self.pending.remove(&id)?;
        let (lane, bytes) = (self.lanes.get_mut(&pending.call.entity), pending.call.input.len());
        match (pending.stage, lane) {
            (Stage::Waiting, Some(lane)) => {
                lane.waiting.remove(&id);
                self.waiting -= 1;
            }
            (Stage::InFlight(owner), Some(lane)) => {
                lane.in_flight.remove(bytes);
                lane.repeatable.remove(&id);
                self.peers
                    .get_mut(&owner)
                    .into_iter()
                    .for_each(|peer| peer.in_flight.remove(bytes));
            }
            _ => {}
        }
        Some(pending)
    }

    /// Puts a call back into its lane. `refused_epoch` is one under which it must not be sent again.
    fn requeue(&mut self, mut pending: Pending, refused_epoch: u64) {
        let lane = self.lanes.entry(pending.call.entity.clone()).or_default();
        lane.refused_epoch = lane.refused_epoch.max(refused_epoch);
        if pending.waiter.is_some() {
            metrics::count("workhive_cluster_resent_calls_total");
            lane.waiting.insert(pending.call.id);
            (self.waiting, self.has_output, pending.stage) =
                (self.waiting + 1, true, Stage::Waiting);
            self.pending.insert(pending.call.id, pending);
        }
    }

    /// Applies an answer of the member `from`. `send_stalled` must follow.
    pub(super) fn answered(&mut self, from: MemberId, frame: Frame, now: Micros) {
        let (Frame::Output { id, .. }
        | Frame::Failed { id, .. }
        | Frame::Moved { id }
        | Frame::Ran { id }) = frame
        else {
            return;
        };
        let is_theirs =
            |pending: &Pending| [Stage::InFlight(from), Stage::Ran(from)].contains(&pending.stage);
        if !self.pending.get(&id).is_some_and(is_theirs) {
            return;
        }
        let Some(mut pending) = self.take(id) else { return };
        let (entity, epoch) = (pending.call.entity.clone(), pending.call.epoch);
        let is_repeat = pending.call.is_repeat();
        match frame {
            Frame::Output { output, .. } => {
                self.finished.extend(pending.waiter.map(|it| (it, Ok(output))))
            }
            Frame::Failed { failure, .. } => self
                .finished
                .extend(pending.waiter.map(|it| (it, Err(failure.may_have_run_if(is_repeat))))),
            Frame::Moved { .. } => self.requeue(pending, epoch),
            _ if pending.waiter.is_none() => {}
            _ => {
                pending.stage = Stage::Ran(from);
                self.pending.insert(id, pending);
            }
        }
        self.send_from(&entity, now);
    }

    /// The member `from` is leaving, and has answered every call that ran.
    pub(super) fn said_goodbye(&mut self, from: MemberId, now: Micros) {
        self.peer(from).into_iter().for_each(|peer| peer.has_said_goodbye = true);
        for id in self.ids(|pending| pending.stage == Stage::InFlight(from)) {
            self.take(id).into_iter().for_each(|pending| self.requeue(pending, 0));
        }
        let problem = "its owner shut down before the result was there";
        self.fail(|pending| pending.stage == Stage::Ran(from), ErrorKind::Aborted, |_, _| problem);
        self.send_all(now);
    }

    pub(super) fn set_view(&mut self, view: Option<Arc<View>>, now: Micros) {
        let is_same_lease = self.view.as_ref().map(|it| it.me()) == view.as_ref().map(|it| it.me());
        let is_gone = |id: &MemberId| {
            !is_same_lease || view.as_ref().is_none_or(|it| !it.members.contains_key(id))
        };
        if self.peers.keys().any(is_gone) {
            let problem = if is_same_lease {
                "its owner was lost before it answered"
            } else {
                "this process lost its lease before the answer came"
            };
            self.repeat_lost_calls(is_gone);
            let is_lost = |pending: &Pending| matches!(&pending.stage, Stage::InFlight(id) | Stage::Ran(id) if is_gone(id));
            self.fail(is_lost, ErrorKind::Aborted, |_, _| problem);
            self.peers.retain(|id, _| !is_gone(id));
        }
        (self.view, self.needs_view) = (view, false);
        if let Some(view) = self.view.clone().filter(|view| view.is_leaving()) {
            let is_hopeless = |Pending { call, stage, .. }: &Pending| {
                *stage == Stage::Waiting
                    && view.owner_of(&call.entity).is_none()
                    && view.hosts(&call.entity.kind).is_empty()
            };
            let problem = "this process is shutting down, and no other hosts the entity";
            self.fail(is_hopeless, ErrorKind::Terminated, |_, _| problem);
        }
        self.send_all(now);
    }

    /// Puts back the calls to durable entities that were in flight to members which are gone.
    fn repeat_lost_calls(&mut self, is_gone: impl Fn(&MemberId) -> bool) {
        let is_lost =
            |pending: &Pending| matches!(&pending.stage, Stage::InFlight(id) if is_gone(id));
        for id in self.ids(|pending| pending.call.once.is_some() && is_lost(pending)) {
            let Some(mut pending) = self.take(id) else { continue };
            pending.call.once.iter_mut().for_each(|once| once.is_repeat = true);
            pending.call.deadline =
                pending.call.deadline.min(pending.submitted_at + Once::RESEND_TIME);
            self.requeue(pending, 0);
        }
    }

    fn send_all(&mut self, now: Micros) {
        self.peers.values_mut().for_each(|peer| peer.stalled.clear());
        self.lanes.values_mut().for_each(|lane| lane.is_stalled = false);
        // The oldest calls go first.
        let mut lanes = Vec::from_iter(
            self.lanes.iter().map(|(entity, lane)| (lane.waiting.first().copied(), entity.clone())),
        );
        lanes.sort_unstable_by_key(|(first, _)| *first);
        lanes.iter().for_each(|(_, entity)| self.send_from(entity, now));
    }

    fn ids(&self, chosen: impl Fn(&Pending) -> bool) -> Vec<u64> {
        let mut ids =
            Vec::from_iter(self.pending.iter().filter(|(_, it)| chosen(it)).map(|(id, _)| *id));
        ids.sort_unstable();
        ids
    }

    /// `send_all` must follow.
    fn fail(
        &mut self,
        chosen: impl Fn(&Pending) -> bool,
        kind: ErrorKind,
        problem: impl Fn(&Self, &Pending) -> &'static str,
    ) {
        for id in self.ids(chosen) {
            let Some(pending) = self.take(id) else { continue };
            let failure = Failure::new(kind, &pending.call.entity, problem(self, &pending));
            let failure = failure.may_have_run_if(pending.may_have_run());
            self.finished.extend(pending.waiter.map(|waiter| (waiter, Err(failure))));
        }
    }

    /// Fails the unsent calls whose deadlines have passed. An owner answers those that were sent.
    pub(super) fn expire(&mut self, now: Micros) {
        let waiting = self.waiting;
        let is_late =
            |pending: &Pending| pending.stage == Stage::Waiting && pending.call.deadline <= now;
        self.fail(is_late, ErrorKind::Timeout, Self::why_late);
        if self.waiting < waiting {
            self.send_all(now);
        }
    }

    /// The kind of a call that has waited since before `since`, and that no process hosts.
    pub(super) fn kind_without_a_host(&self, since: Micros) -> Option<&str> {
        let view = self.view.as_ref()?;
        let waiting = self
            .pending
            .values()
            .filter(|it| it.stage == Stage::Waiting && it.submitted_at < since);
        let kinds = BTreeSet::from_iter(waiting.map(|pending| &*pending.call.entity.kind));
        kinds.into_iter().find(|kind| view.hosts(kind).is_empty())
    }

    pub(super) fn fail_all(&mut self) {
        self.fail(
            |_| true,
            ErrorKind::Terminated,
            |_, _| "the cluster of this process has been shut down",
        );
        (self.view, self.lanes, self.peers) = Default::default();
    }

    fn why_late(&self, pending: &Pending) -> &'static str {
        let (entity, view) = (&pending.call.entity, self.view.as_ref());
        match (pending.stage, view) {
            (Stage::InFlight(_) | Stage::Ran(_), _) => {
                "the call's deadline passed with no answer: the entity is busy, or its owner has died"
            }
            (_, None) => {
                "the call's deadline passed while this process could not reach its store or NATS"
            }
            (_, Some(view)) if view.owner_of(entity).is_some() => {
                "the call's deadline passed before it could be sent: the entity is full or moving, or its owner does not answer"
            }
            (_, Some(view)) if view.hosts(&entity.kind).is_empty() => {
                "the call's deadline passed, and no process has registered this kind and started"
            }
            _ => "the call's deadline passed while no process owned the entity",
        }
    }

    /// Ends a call for its caller, with a `Timeout` or `Cancelled` failure. Gives that failure and the
    /// waiter, or `None` if the result is on its way to the waiter already.
    pub(super) fn give_up(
        &mut self,
        id: u64,
        kind: ErrorKind,
        now: Micros,
    ) -> Option<(Failure, Box<dyn Waiter>)> {
        let pending = self.pending.get(&id)?;
        let problem = if kind == ErrorKind::Timeout {
            self.why_late(pending)
        } else {
            "the call was cancelled"
        };
        let failure = Failure::new(kind, &pending.call.entity, problem);
        let failure = failure.may_have_run_if(pending.may_have_run());
        let waiter = match pending.stage {
            Stage::InFlight(_) => take(&mut self.pending.get_mut(&id)?.waiter),
            _ => {
                let pending = self.take(id)?;
                self.send_from(&pending.call.entity, now);
                pending.waiter
            }
        };
        Some((failure, waiter?))
    }

    pub(super) fn is_waiting(&self, id: u64) -> bool {
        self.pending.get(&id).is_some_and(|pending| pending.stage == Stage::Waiting)
    }
}

fn peer<'a>(
    peers: &'a mut BTreeMap<MemberId, Peer>,
    view: &View,
    id: MemberId,
) -> Option<&'a mut Peer> {
    let address = view.members.get(&id)?.address;
    Some(peers.entry(id).or_insert_with(|| Peer::new(view.me(), id, address)))
}

//! The router as callers, entities and the background tasks use it: one lock, and the wake-ups that
//! follow each change.

use std::collections::BTreeSet;
use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;

use super::calls::{Admission, Calls, LocalCall, Waiter};
use crate::cluster::metrics;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::{EntityId, MemberId};
use crate::cluster::model::lease::{Clock, Lease, Micros};
use crate::cluster::model::view::View;
use crate::cluster::model::wire::{Call, Frame, Packet, Segment};
use crate::cluster::transport::Destination;
use crate::error::ErrorKind;

/// How often unsent calls are checked for their deadlines. A caller that waits has its own timer.
const EXPIRY_INTERVAL: Micros = 250_000;
/// How long a call waits for a host before that is logged, and how often it is logged at most.
const WARNING_DELAY: Micros = 2_000_000;
const WARNING_INTERVAL: Micros = 60_000_000;
/// How many hints and probes can be unsent. Further ones are dropped, as the transport might do.
const MAX_CONTROL: usize = 256;

pub(crate) struct Router {
    pub(crate) clock: Clock,
    state: Mutex<State>,
    /// Wakes the task that sends packets.
    pub(crate) on_output: Notify,
    /// Wakes the task that reads the store.
    pub(crate) on_stale_view: Notify,
    /// Wakes the task that delivers reminders and durable tells.
    pub(crate) on_stored_call: Notify,
}

struct State {
    calls: Calls,
    control: Vec<(Destination, Packet)>,
    expire_at: Micros,
    /// When a kind without a host may next be logged.
    warn_at: Micros,
    phase: Phase,
    /// How many frames have arrived since packets were last taken.
    frames_received: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Open,
    /// Only jobs and hooks can make calls.
    Leaving,
    /// No call is made or taken, and no answer is sent.
    SaidGoodbye,
}

impl Router {
    pub(crate) fn new(clock: Clock, local: UnboundedSender<LocalCall>) -> Self {
        let calls = Calls::new(local);
        let state = State {
            calls,
            control: Vec::new(),
            expire_at: 0,
            warn_at: 0,
            phase: Phase::Open,
            frames_received: 0,
        };
        Self {
            clock,
            state: Mutex::new(state),
            on_output: Notify::new(),
            on_stale_view: Notify::new(),
            on_stored_call: Notify::new(),
        }
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let needed_view = state.calls.needs_view;
        let result = change(&mut state);
        let calls = &mut state.calls;
        let (has_output, needs_view) = (take(&mut calls.has_output), calls.needs_view);
        let finished = take(&mut calls.finished);
        drop(state);
        if has_output {
            self.on_output.notify_one();
        }
        if needs_view && !needed_view {
            self.on_stale_view.notify_one();
        }
        finished.into_iter().for_each(|(waiter, result)| waiter.finish(result));
        result
    }

    /// Gives the call's id. A refusal comes with the waiter, which has not been told.
    pub(crate) fn submit(
        &self,
        call: Call,
        waiter: Box<dyn Waiter>,
        admission: Admission,
        now: Micros,
    ) -> Result<u64, (Failure, Box<dyn Waiter>)> {
        self.change(|State { calls, phase, .. }| {
            let (kind, problem) =
                if *phase == Phase::SaidGoodbye || (*phase == Phase::Leaving && !call.from_job) {
                    (ErrorKind::Terminated, "the cluster of this process has been shut down")
                } else if call.deadline <= now {
                    (ErrorKind::Timeout, "the call's deadline passed")
                } else if admission == Admission::Now && !calls.has_room(&call.entity) {
                    (
                        ErrorKind::Full,
                        "too many calls are waiting to be sent; await the call to wait for room",
                    )
                } else {
                    return Ok(calls.submit(call, waiter, now));
                };
            Err((Failure::new(kind, &call.entity, problem), waiter))
        })
    }

    /// Ends a call as timed out or cancelled, unless its result is on its way already.
    pub(crate) fn give_up(&self, id: u64, kind: ErrorKind) -> Option<Failure> {
        let given_up = self.change(|state| state.calls.give_up(id, kind, self.clock.now()));
        given_up.map(|(failure, _waiter)| failure)
    }

    /// Forgets a call, if it has not been sent.
    pub(crate) fn withdraw(&self, id: u64) {
        let _waiter = self.change(|State { calls, .. }| {
            calls.is_waiting(id).then(|| calls.give_up(id, ErrorKind::Cancelled, self.clock.now()))
        });
    }

    /// Answers a call that the member `to` has made, unless `lease` has ended.
    pub(crate) fn answer(&self, lease: &Lease, to: MemberId, frame: Frame) {
        self.change(|State { calls, phase, .. }| {
            let now = self.clock.now();
            if !lease.holds_at(now) || *phase == Phase::SaidGoodbye {
                return;
            }
            if to == lease.member {
                calls.answered(to, frame, now);
                calls.send_stalled(to, now);
            } else if let Some(peer) = calls.peer(to) {
                frame.encode(peer.link.stream());
                calls.has_output = true;
            }
        });
    }

    /// Applies the answers in `segment`, and adds its calls to `received`.
    pub(crate) fn receive(&self, segment: &Segment, received: &mut Vec<LocalCall>) {
        self.change(|State { calls, phase, frames_received, .. }| {
            let (now, from) = (self.clock.now(), segment.from);
            let is_for_me = calls
                .view
                .as_ref()
                .is_some_and(|view| view.me() == segment.to && view.me() != from);
            let Some(peer) = calls.peer(from).filter(|_| is_for_me) else {
                // It may be from a member that has just joined, which will send it again.
                if is_for_me {
                    self.on_stale_view.notify_one();
                }
                return;
            };
            if *phase == Phase::SaidGoodbye && !peer.link.was_heard() {
                Frame::<Call>::Goodbye.encode(peer.link.stream());
            }
            let wake_at = peer.link.wake_at();
            peer.link.receive(segment, now);
            let is_sooner =
                peer.link.wake_at().is_some_and(|at| wake_at.is_none_or(|before| at < before));
            let has_output = peer.link.has_segment(now);
            let mut incoming = take(&mut peer.link.incoming);
            calls.has_output |= has_output || is_sooner;

            let mut rest = &incoming[..];
            while let Some(frame) = Frame::decode(&mut rest) {
                *frames_received += 1;
                match frame {
                    Some(Frame::Call(_)) if *phase == Phase::SaidGoodbye => {}
                    Some(Frame::Call(call)) => {
                        received.push(LocalCall { from, to: segment.to, call })
                    }
                    Some(Frame::Goodbye) => calls.said_goodbye(from, now),
                    Some(answer) => calls.answered(from, answer, now),
                    None => metrics::count("workhive_cluster_unreadable_messages_total"),
                }
            }
            incoming.drain(..incoming.len() - rest.len());
            if incoming.is_empty() {
                incoming.shrink_to(1 << 18);
            }
            calls.peer(from).into_iter().for_each(|peer| peer.link.incoming = take(&mut incoming));
            calls.send_stalled(from, now);
        });
    }

    /// Queues a packet that is no part of a link.
    pub(crate) fn send_control(&self, to: Destination, packet: Packet) {
        self.change(|state| {
            if state.control.len() < MAX_CONTROL {
                state.control.push((to, packet));
            }
            state.calls.has_output = true;
        });
    }

    /// Tells the owners of these entities that calls have been stored for them.
    pub(crate) fn hint_stored<'a>(&self, entities: impl Iterator<Item = &'a EntityId>) {
        let Some(view) = self.state.lock().calls.view.clone() else { return };
        let owners =
            BTreeSet::from_iter(entities.filter_map(|entity| Some(view.owner_of(entity)?.0)));
        for owner in owners {
            match (view.members.get(&view.me()), view.members.get(&owner)) {
                _ if owner == view.me() => self.on_stored_call.notify_one(),
                (Some(me), Some(other)) => {
                    self.send_control(Destination::One(other.address), Packet::Stored(me.address))
                }
                _ => {}
            }
        }
    }

    /// Whether several frames have come at once, so that more are likely to be sent in a moment.
    pub(crate) fn expects_more_output(&self) -> bool {
        self.state.lock().frames_received > 1
    }

    /// Adds the packets that are due to `packets`, and gives when more will be.
    pub(crate) fn take_packets(
        &self,
        max_bytes: usize,
        packets: &mut Vec<(Destination, Bytes)>,
    ) -> Option<Micros> {
        let mut unhosted = None;
        let wake_at =
            self.change(|State { calls, control, expire_at, warn_at, frames_received, .. }| {
                let now = self.clock.now();
                if calls.waiting > 0 && *expire_at <= now {
                    calls.expire(now);
                    *expire_at = now + EXPIRY_INTERVAL;
                    if *warn_at <= now
                        && let Some(kind) =
                            calls.kind_without_a_host(now.saturating_sub(WARNING_DELAY))
                    {
                        unhosted = Some(kind.to_owned());
                        *warn_at = now + WARNING_INTERVAL;
                    }
                }
                (calls.has_output, *frames_received) = (false, 0);
                packets.extend(control.drain(..).map(|(to, packet)| (to, packet.encode())));
                let mut wake_at = (calls.waiting > 0).then_some(*expire_at);
                if calls.view.as_ref().is_some_and(|view| view.lease.holds_at(now)) {
                    for peer in calls.peers.values_mut() {
                        while let Some(segment) = peer.link.next_segment(now, max_bytes) {
                            packets.push((
                                Destination::One(peer.address),
                                Packet::Segment(segment).encode(),
                            ));
                        }
                        wake_at = wake_at.into_iter().chain(peer.link.wake_at()).min();
                    }
                }
                wake_at
            });
        if let Some(kind) = unhosted {
            tracing::warn!(
                kind,
                "calls wait for a kind of entity that no process hosts; one must `register` it, and then `start` its cluster"
            );
        }
        wake_at
    }

    /// Gives whether a call still waits for a shard to get another owner.
    pub(crate) fn set_view(&self, view: Option<Arc<View>>) -> bool {
        let mut state = self.state.lock();
        state.calls.set_view(view, self.clock.now());
        let needs_view = state.calls.needs_view;
        drop(state);
        // Not all in `change`, which would ask for yet another view.
        self.change(|_| needs_view)
    }

    /// Whether no caller waits for a call.
    pub(crate) fn is_idle(&self) -> bool {
        self.state.lock().calls.is_idle()
    }

    pub(crate) fn begin_leaving(&self) {
        self.change(|state| state.phase = state.phase.max(Phase::Leaving));
    }

    /// Tells each peer that its unanswered calls did not run. No job may be running or queued.
    pub(crate) fn say_goodbye(&self) {
        self.change(|State { calls, phase, .. }| {
            for peer in calls.peers.values_mut().filter(|peer| peer.link.was_heard()) {
                Frame::<Call>::Goodbye.encode(peer.link.stream());
            }
            (*phase, calls.has_output) = (Phase::SaidGoodbye, true);
        });
    }

    /// Whether each peer that stays has all that was sent to it.
    pub(crate) fn is_flushed(&self) -> bool {
        self.state
            .lock()
            .calls
            .peers
            .values()
            .all(|peer| peer.has_said_goodbye || peer.link.is_flushed())
    }

    /// Fails every call, now and later.
    pub(crate) fn close(&self) {
        self.change(|state| {
            state.phase = Phase::SaidGoodbye;
            state.calls.fail_all();
        });
    }
}

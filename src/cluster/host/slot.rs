//! One entity's place in its shard: its actor, if it has one, and the calls that wait for that.
//!
//! A slot has one actor at a time. The next starts only when the last has exited, and then gets the
//! calls that the last did not run, in their order.

use std::collections::{HashSet, VecDeque};
use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::answers::Incoming;
use super::context::{EntityContext, Shared};
use super::kind::{Kind, Started};
use crate::cluster::metrics;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::lease::Micros;
use crate::error::{Error, ErrorKind, catch};
use crate::worker::{Core, Exit, ExitGuard, Terminate, Until};

#[derive(Default)]
pub(super) struct Slot {
    pub(super) actor: Option<Actor>,
    pub(super) waiting: VecDeque<Incoming>,
    /// A waiting call may have come from a call that the actor awaits.
    may_be_in_a_cycle: bool,
    /// The slot is in the host's list of those that wait for another entity to stop.
    pub(super) waits_for_room: bool,
}

pub(super) struct Actor {
    kind: Arc<Kind>,
    pub(super) context: Arc<EntityContext>,
    started: Box<dyn Started>,
    /// The host has told it to stop.
    pub(super) is_stopping: bool,
    _on_exit: ExitGuard,
}

impl Actor {
    pub(super) fn core(&self) -> &Arc<Core> {
        self.started.worker().core()
    }

    pub(super) fn stop(&mut self, how: Terminate) {
        self.is_stopping = true;
        self.core().terminate(how);
    }

    pub(super) fn kill(&mut self) {
        self.is_stopping = true;
        self.core().kill(Exit::Terminated);
    }

    /// Asks for an event when the actor becomes quiet, and gives whether it is.
    pub(super) fn watch(&self) -> bool {
        self.context.is_watched.store(true, SeqCst);
        self.context.is_quiet()
    }
}

/// The slots of a host whose lease has ended are dropped with their actors still running.
impl Drop for Actor {
    fn drop(&mut self) {
        if !self.context.has_exited.load(SeqCst) {
            self.kill();
        }
        self.kind.alive.fetch_sub(1, Relaxed);
        metrics::entities_alive(self.kind.name, -1.0);
    }
}

impl Slot {
    pub(super) fn push(&mut self, incoming: Incoming) {
        let call = &incoming.call;
        self.may_be_in_a_cycle |= call.waits.iter().any(|wait| wait.entity == call.entity);
        self.waiting.push_back(incoming);
    }

    /// Gives `false`, and fails the waiting calls, if the system cannot start the actor's thread.
    pub(super) fn start(
        &mut self,
        entity: &Arc<EntityId>,
        kind: &Arc<Kind>,
        shared: &Arc<Shared>,
    ) -> bool {
        let context = EntityContext::new(entity.clone(), shared.clone(), kind.codec);
        let started = match catch(|| kind.spawner.spawn(kind.name, &context)) {
            Ok(started) => started,
            Err(panic) => {
                let failure =
                    Failure::of_worker(entity, &Error::panicked(None, "spawning it", panic));
                self.waiting
                    .drain(..)
                    .for_each(|incoming| shared.answers.fail(&incoming, failure.clone()));
                return false;
            }
        };
        let exited = context.clone();
        let _on_exit = started.worker().core().on_exit(Until::WorkerEnds, move || exited.exited());
        kind.alive.fetch_add(1, Relaxed);
        metrics::entities_alive(kind.name, 1.0);
        metrics::entity_started(kind.name);
        self.actor =
            Some(Actor { kind: kind.clone(), context, started, is_stopping: false, _on_exit });
        true
    }

    /// Lets go of an actor that has exited, and takes back the calls that it did not run. Gives
    /// whether it did.
    pub(super) fn clear_exited(&mut self) -> bool {
        let is_done = |actor: &mut Actor| {
            actor.context.has_exited.load(SeqCst) && {
                actor.watch();
                actor.context.queued.load(SeqCst) == 0
            }
        };
        let Some(actor) = self.actor.take_if(is_done) else { return false };
        let mut returned = take(&mut actor.context.jobs.lock().returned);
        returned.sort_unstable_by_key(|(incoming, _)| incoming.arrival);
        // An actor that ended by itself before its first call, as when its start hook fails, would
        // most likely do so again.
        if actor.is_stopping || actor.context.has_run_a_call.load(Relaxed) {
            returned.into_iter().rev().for_each(|(incoming, _)| self.waiting.push_front(incoming));
        } else {
            returned.into_iter().for_each(|(incoming, failure)| {
                actor.context.shared.answers.fail(&incoming, failure)
            });
        }
        true
    }

    /// Fails a waiting call if every call that the actor awaits has led to one that waits here.
    /// Gives how many of the waiting calls come before the first that the actor is waiting for.
    pub(super) fn break_cycle(&mut self) -> usize {
        let (true, Some(actor)) = (self.may_be_in_a_cycle, &self.actor) else {
            return self.waiting.len();
        };
        actor.watch();
        let awaited: HashSet<_> = actor.context.jobs.lock().awaited.iter().copied().collect();
        let own_wait = |incoming: &Incoming| {
            let call = &incoming.call;
            call.waits
                .iter()
                .position(|wait| wait.entity == call.entity && awaited.contains(&wait.token))
        };
        let in_cycles = Vec::from_iter(
            self.waiting
                .iter()
                .enumerate()
                .filter_map(|(at, incoming)| Some((at, own_wait(incoming)?))),
        );
        let Some(&(at, start)) = in_cycles.last() else {
            self.may_be_in_a_cycle = false;
            return self.waiting.len();
        };
        let token = |&(at, start): &(usize, usize)| self.waiting[at].call.waits[start].token;
        // Any other call that the actor awaits may be its way out, as in a `select!`.
        if HashSet::<u64>::from_iter(in_cycles.iter().map(token)).len() < awaited.len() {
            return in_cycles[0].0;
        }
        if let Some(incoming) = self.waiting.remove(at) {
            let call = &incoming.call;
            let cycle =
                Vec::from_iter(call.waits[start..].iter().map(|wait| wait.entity.to_string()));
            let problem = format!(
                "the call closes a cycle of waits: {} → {}",
                cycle.join(" → "),
                call.entity
            );
            actor
                .context
                .shared
                .answers
                .fail(&incoming, Failure::new(ErrorKind::Deadlock, &call.entity, problem));
        }
        self.break_cycle()
    }

    /// Gives the first `count` waiting calls to the actor, unless it takes no more.
    pub(super) fn send(&mut self, count: usize, now: Micros) {
        let Some(actor) = self.actor.as_ref().filter(|actor| !actor.core().is_closed()) else {
            return;
        };
        actor.context.last_used.store(now, Relaxed);
        self.waiting
            .drain(..count)
            .for_each(|incoming| actor.started.send(&actor.context, incoming));
    }

    pub(super) fn fail_expired(&mut self, shared: &Shared, now: Micros) {
        self.waiting.retain(|incoming| {
            let is_expired = incoming.call.deadline <= now;
            if is_expired {
                let problem = "the call's deadline passed before the entity could take it";
                shared.answers.fail(
                    incoming,
                    Failure::new(ErrorKind::Timeout, &incoming.call.entity, problem),
                );
            }
            !is_expired
        });
    }
}

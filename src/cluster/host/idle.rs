//! Stopping the entities that are idle, and those that were used longest ago when too many are
//! alive.

use std::sync::atomic::Ordering::Relaxed;

use super::slot::Actor;
use super::table::Host;
use crate::cluster::model::lease::{FAR, Micros, micros};
use crate::worker::Terminate;

/// How many times per idle time-out all entities are looked at.
const LOOKS: u64 = 8;
/// How long to wait before looking again for an entity that can make room.
const ROOM_INTERVAL: Micros = 20_000;
/// Looking at all entities is worth it only for many, so one in this many is stopped at once.
const ROOM_SHARE: usize = 16;

fn is_unused(actor: &Actor) -> bool {
    let core = actor.core();
    !actor.is_stopping && actor.context.is_quiet() && core.load() == 0 && !core.is_in_use()
}

impl Host {
    fn actors(&mut self) -> impl Iterator<Item = &mut Actor> {
        self.kinds.iter_mut().flat_map(|kind| &mut kind.shards).flat_map(|shard| shard.actors())
    }

    pub(super) fn stop_idle(&mut self) {
        let (now, timeout) = (self.now, micros(self.shared.settings.idle_timeout));
        if self.timers.idle <= now {
            let is_idle = |actor: &Actor| {
                actor.context.last_used.load(Relaxed) + timeout <= now && is_unused(actor)
            };
            self.actors()
                .filter(|actor| is_idle(actor))
                .for_each(|actor| actor.stop(Terminate::Drain));
            self.timers.idle = FAR;
        }
        if self.alive > 0 && self.timers.idle == FAR {
            self.timers.idle = now + timeout.div_ceil(LOOKS);
        }
    }

    /// Starts the entities that have waited for room, and stops others to make more.
    pub(super) fn make_room(&mut self) {
        let limit = self.shared.settings.max_entities;
        while self.alive < limit
            && let Some(entity) = self.without_room.pop_front()
            && let Some(id) = self.find(&entity)
        {
            if let Some(slot) = self.kinds[id.0].shards[id.1].slots.get_mut(&entity) {
                slot.waits_for_room = false;
                slot.fail_expired(&self.shared, self.now);
            }
            self.advance(id, &entity, false);
        }
        if self.without_room.is_empty() {
            self.timers.room = FAR;
        } else if self.timers.room == FAR || self.timers.room <= self.now {
            self.stop_least_used(self.without_room.len().max(limit / ROOM_SHARE));
            self.timers.room = self.now + ROOM_INTERVAL;
        }
    }

    /// Sees to it that up to `count` actors are stopping.
    fn stop_least_used(&mut self, count: usize) {
        let (mut stopping, mut quiet) = (0, Vec::new());
        for actor in self.actors() {
            stopping += usize::from(actor.is_stopping);
            if !actor.is_stopping && actor.context.is_quiet() {
                quiet.push((actor.context.last_used.load(Relaxed), actor));
            }
        }
        quiet.sort_unstable_by_key(|(last_used, actor)| (*last_used, actor.core().id));
        let unused = quiet.into_iter().filter(|(_, actor)| is_unused(actor));
        unused
            .take(count.saturating_sub(stopping))
            .for_each(|(_, actor)| actor.stop(Terminate::Drain));
    }
}

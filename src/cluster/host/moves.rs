//! Giving up shards, so that another process can take them.
//!
//! 1. The shard **pauses**. New calls wait here, while the jobs that have been queued run. Those jobs
//!    may await other entities of a paused shard, so the calls that jobs make are let through every
//!    few milliseconds. If the shard does not become quiet, as with a long job, it serves again and
//!    is tried later, so that its other entities are not held up.
//! 2. Its actors **stop**, with their hooks.
//! 3. It has **ended**. The waiting calls go back to their senders in order, as not run, and the
//!    shard is given up in the store.

use std::time::Duration;

use super::shard::{Shard, ShardId, Stage};
use super::table::{Ended, Host};
use crate::cluster::metrics;
use crate::cluster::model::lease::{FAR, Micros};
use crate::cluster::model::placement::surplus;
use crate::cluster::model::wire::Frame;
use crate::worker::Terminate;

/// How many shards move at a time.
const AT_A_TIME: usize = 16;
/// How often the calls of jobs are let through.
const TICK: Micros = 10_000;
/// How long a shard first pauses before it serves again. This doubles with each try.
const FIRST_PAUSE: Micros = 250_000;
const MAX_DOUBLINGS: u32 = 4;
/// How long after such a try the next comes.
const RETRY_DELAY: Micros = 1_000_000;
/// How long stop hooks have, and how long they have once a shutdown's grace is over.
const STOP_LIMIT: Micros = 30_000_000;
const LAST_STOP_LIMIT: Micros = 1_000_000;

impl Host {
    /// Gives up every shard without waiting to be seen as leaving, since the hive is about to stop
    /// the actors anyway.
    pub(crate) fn leave_at_once(&mut self) {
        (self.is_hurried, self.timers.moves) = (true, self.now);
    }

    /// Aborts the running jobs, and gives up every shard. Queued calls go back to their senders.
    pub(crate) fn stop_now(&mut self) {
        self.is_past_grace = true;
        self.leave_at_once();
        self.begin_moves();
        let (now, kill_at) = (self.now, self.now + LAST_STOP_LIMIT);
        for &(kind, number) in &self.moving {
            let shard = &mut self.kinds[kind].shards[number];
            shard.actors().for_each(|actor| actor.stop(Terminate::Now));
            shard.stage = Stage::Stopping { since: now, kill_at };
        }
    }

    pub(super) fn go_on_moving(&mut self) {
        let is_due = self.timers.moves <= self.now;
        if is_due {
            self.timers.moves = FAR;
            self.begin_moves();
        }
        let before = self.moving.len();
        for id in std::mem::take(&mut self.moving) {
            if self.go_on_with(id, is_due) {
                self.moving.push(id);
            }
        }
        if before > 0 {
            self.timers.moves = self.timers.moves.min(self.now + TICK);
        }
    }

    fn begin_moves(&mut self) {
        let (view, now) = (self.view.clone(), self.now);
        for at in 0..self.kinds.len() {
            let wanted = self.shards_to_give_up(at);
            let shards = &mut self.kinds[at].shards;
            let is_on_its_way =
                |shard: &&Shard| !matches!(shard.stage, Stage::Serving | Stage::NotOwned);
            let wanted = wanted.saturating_sub(shards.iter().filter(is_on_its_way).count());
            if wanted == 0 {
                continue;
            }
            let mut serving = Vec::from_iter(
                shards.iter_mut().enumerate().filter(|(_, it)| it.stage == Stage::Serving),
            );
            // Those with the fewest entities cost least to move.
            serving.sort_by_key(|(_, shard)| (shard.failed_moves.0, shard.slots.len()));
            let mut begun = 0;
            for (number, shard) in serving {
                let (failures, retry_at) = shard.failed_moves;
                if !self.is_hurried {
                    if begun == wanted || self.moving.len() >= AT_A_TIME {
                        break;
                    }
                    // A process that is leaving should not wait on when the long job has ended.
                    if now < retry_at
                        && !(view.is_leaving() && shard.actors().all(|actor| actor.watch()))
                    {
                        self.timers.moves = self.timers.moves.min(now + 10 * TICK);
                        continue;
                    }
                }
                let pause =
                    if self.is_hurried { FAR } else { FIRST_PAUSE << failures.min(MAX_DOUBLINGS) };
                shard.stage = Stage::Pausing { since: now, give_up_at: now + pause };
                self.moving.push((at, number));
                begun += 1;
            }
        }
    }

    fn shards_to_give_up(&mut self, at: usize) -> usize {
        let (view, name) = (&self.view, self.kinds[at].kind.name);
        let (owners, hosts) = (view.owners(name), view.hosts(name));
        let is_last =
            (self.is_hurried || view.is_leaving()) && hosts.iter().all(|host| *host == view.me());
        if is_last && !self.is_past_grace && !self.shared.answers.router.is_idle() {
            // No other process would run this one's last calls.
            self.timers.moves = self.timers.moves.min(self.now + TICK);
            return 0;
        }
        if self.is_hurried {
            return owners.len();
        }
        // Shards that nobody has claimed yet may be meant for a process that has died.
        let may_move = view.is_leaving() || (view.may_rebalance && !owners.contains(&None));
        if may_move { surplus(&owners, &hosts, &view.me()) } else { 0 }
    }

    /// Gives whether the shard is still moving.
    fn go_on_with(&mut self, id: ShardId, is_tick: bool) -> bool {
        let now = self.now;
        let is_overdue = match self.kinds[id.0].shards[id.1].stage {
            Stage::Pausing { since, .. } => since + TICK <= now,
            Stage::Stopping { since, kill_at } => {
                since + TICK <= now && now + LAST_STOP_LIMIT < kill_at
            }
            _ => return false,
        };
        if is_tick && is_overdue {
            self.advance_all(id, true);
        }
        let name = self.kinds[id.0].kind.name;
        let shard = &mut self.kinds[id.0].shards[id.1];
        if let Stage::Pausing { since, give_up_at } = shard.stage {
            if shard.actors().all(|actor| actor.watch()) {
                shard.stage = Stage::Stopping { since, kill_at: now + STOP_LIMIT };
            } else if give_up_at <= now {
                (shard.stage, shard.failed_moves) =
                    (Stage::Serving, (shard.failed_moves.0 + 1, now + RETRY_DELAY));
                self.advance_all(id, false);
                return false;
            }
        }
        let Stage::Stopping { since, kill_at } = shard.stage else { return true };
        let mut has_actors = false;
        for actor in shard.actors() {
            has_actors = true;
            if kill_at <= now {
                actor.kill();
            } else if !actor.is_stopping && actor.watch() {
                actor.stop(Terminate::Drain);
            }
        }
        if has_actors {
            return true;
        }
        let mut waiting = Vec::from_iter(
            std::mem::take(&mut shard.slots).into_values().flat_map(|slot| slot.waiting),
        );
        waiting.sort_unstable_by_key(|incoming| incoming.arrival);
        waiting.iter().for_each(|it| self.shared.answers.send(it, Frame::Moved { id: it.call.id }));
        shard.stage = Stage::Ended;
        self.ended.push(Ended { kind: name, shard: id.1, epoch: shard.epoch });
        metrics::shard_moved(name, Duration::from_micros(now - since));
        false
    }
}

//! One shard of one kind, as its host keeps it.

use std::collections::HashMap;
use std::sync::Arc;

use super::answers::Incoming;
use super::kind::Kind;
use super::slot::{Actor, Slot};
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::lease::Micros;

/// The index of a kind in its host, and the number of a shard.
pub(super) type ShardId = (usize, usize);

#[derive(Default)]
pub(super) struct Shard {
    /// The latest that this process has read.
    pub(super) epoch: u64,
    pub(super) stage: Stage,
    pub(super) slots: HashMap<Arc<EntityId>, Slot>,
    /// The calls whose senders know a later epoch. They wait until this process has read it too.
    pub(super) early: Vec<Incoming>,
    /// How often in a row a move was given up, and when the next may be tried.
    pub(super) failed_moves: (u32, Micros),
}

/// Within one epoch, a shard goes down this list. Only `Pausing` can lead back.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    Serving,
    /// New calls wait, while the jobs that are queued or running end.
    Pausing {
        since: Micros,
        give_up_at: Micros,
    },
    /// The actors have been told to stop.
    Stopping {
        since: Micros,
        kill_at: Micros,
    },
    /// No entity is left, and the shard is being given up in the store.
    Ended,
    #[default]
    NotOwned,
}

impl Shard {
    pub(super) fn actors(&mut self) -> impl Iterator<Item = &mut Actor> {
        self.slots.values_mut().filter_map(|slot| slot.actor.as_mut())
    }
}

pub(super) struct KindShards {
    pub(super) kind: Arc<Kind>,
    pub(super) shards: Vec<Shard>,
}

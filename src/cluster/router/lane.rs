//! One process's calls to one entity, and the credits that bound calls in flight.

use std::collections::BTreeSet;

/// Calls that have been sent and whose jobs have not run, and the bytes of their inputs.
#[derive(Clone, Copy, Default)]
pub(super) struct InFlight {
    pub(super) calls: usize,
    bytes: usize,
}

impl InFlight {
    const PER_ENTITY: Self = Self { calls: 1024, bytes: 4 << 20 };
    /// An entity that has calls in flight gets no more once its owner has this many. The rest of
    /// `PER_PEER` is for the first call of each other entity, so full entities delay no other.
    const SHARED: Self = Self { calls: 16_384, bytes: 32 << 20 };
    const PER_PEER: Self = Self { calls: 65_536, bytes: 128 << 20 };

    pub(super) fn add(&mut self, bytes: usize) {
        (self.calls, self.bytes) = (self.calls + 1, self.bytes + bytes);
    }

    pub(super) fn remove(&mut self, bytes: usize) {
        (self.calls, self.bytes) = (self.calls - 1, self.bytes - bytes);
    }

    fn is_below(self, limit: Self) -> bool {
        self.calls < limit.calls && self.bytes < limit.bytes
    }

    /// Whether a peer with this much in flight takes a call for an entity that has none.
    pub(super) fn admits_a_first_call(self) -> bool {
        self.is_below(Self::PER_PEER)
    }

    /// Whether a peer with this much in flight takes a further call for `entity`.
    pub(super) fn admits_more_for(self, entity: Self) -> bool {
        self.is_below(Self::SHARED) && entity.is_below(Self::PER_ENTITY)
    }
}

/// It exists while it has a call.
#[derive(Default)]
pub(super) struct Lane {
    /// The calls that have not been sent. Ids rise in the order of the calls, so a call that comes
    /// back from a shard that has moved goes in before later ones.
    pub(super) waiting: BTreeSet<u64>,
    pub(super) in_flight: InFlight,
    /// The ids of the calls in flight that would be sent again after a crash.
    pub(super) repeatable: BTreeSet<u64>,
    /// The epoch under which the calls in flight were sent. Nothing is sent under another until they
    /// have all run or come back, which keeps their order.
    pub(super) epoch: u64,
    /// The last epoch under which a call came back.
    pub(super) refused_epoch: u64,
    /// The lane is in the list of a peer that could not take its first call.
    pub(super) is_stalled: bool,
}

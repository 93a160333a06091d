//! What this process keeps for each member that it calls or answers, itself included.

use std::collections::VecDeque;
use std::sync::Arc;

use super::lane::InFlight;
use super::link::Link;
use crate::cluster::model::ids::{Address, EntityId, MemberId};

pub(super) struct Peer {
    pub(super) address: Address,
    /// Unused for this process itself.
    pub(super) link: Link,
    pub(super) in_flight: InFlight,
    /// The lanes that wait for this peer's credit, or for word from it.
    pub(super) stalled: VecDeque<Arc<EntityId>>,
    pub(super) has_said_goodbye: bool,
}

impl Peer {
    pub(super) fn new(me: MemberId, id: MemberId, address: Address) -> Self {
        Self {
            address,
            link: Link::new(me, id),
            in_flight: InFlight::default(),
            stalled: VecDeque::new(),
            has_said_goodbye: false,
        }
    }
}

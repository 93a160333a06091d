//! Skynet: an actor spawns ten children, each of those spawns ten more, and so on. Each leaf answers
//! with its ordinal, and each parent with the sum of its children's answers.

use std::ops::Range;

use crate::contenders::Contender;
use crate::host::Host;
use crate::meter::{Meter, Nanos};
use crate::state::Counter;
use crate::workloads::{Load, WARM_UP, counters_dropped};

pub const FAN_OUT: u64 = 10;

/// Hosts a tree of [`Node`]s.
pub trait Skynet: Contender {
    /// Spawns the root and asks it for the sum of `leaves`. A parent asks all its children before it
    /// waits for any, and every actor stops after it has answered.
    fn sum(leaves: Leaves) -> impl Future<Output = u64> + Send;
}

/// The ordinals of the leaves below one actor, of which there is at least one.
pub struct Leaves(pub(super) Range<u64>);

impl Leaves {
    /// The ordinal, if the actor is itself a leaf.
    pub fn single(&self) -> Option<u64> {
        (self.0.end - self.0.start == 1).then_some(self.0.start)
    }

    /// The leaves of each child.
    pub fn split(self) -> impl Iterator<Item = Self> {
        let end = self.0.end;
        let share = (end - self.0.start).div_ceil(FAN_OUT);
        self.0.step_by(share as usize).map(move |start| Self(start..end.min(start + share)))
    }
}

/// An actor's state: the sum of its answers. A [`Counter`] also shows when its actor has stopped.
pub type Node = Counter;

/// The time to build, sum and stop a tree, over its number of leaves.
pub fn skynet<C: Skynet>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        tree::<C>(WARM_UP).await;
        let meter = Nanos::start();
        tree::<C>(load.count).await;
        meter.stop() / load.count as f64
    })
}

async fn tree<C: Skynet>(leaves: u64) {
    let sum = C::sum(Leaves(0..leaves)).await;
    assert_eq!(sum, leaves * (leaves - 1) / 2, "the leaves do not add up");
    counters_dropped().await;
}

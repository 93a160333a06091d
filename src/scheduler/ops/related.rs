//! Finding the work that is linked to some work in a chain.

use std::collections::BTreeSet;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Time, WorkId};
use crate::scheduler::store::{Changes, StoreOp, Tx};

/// Follows edges in both directions, nearest first.
pub(crate) struct FindRelated {
    pub(crate) id: WorkId,
    /// How many edges away the work may be.
    pub(crate) distance: usize,
    /// The most edges that are followed each way at each distance. Once this much work has been
    /// found, the search goes no further.
    pub(crate) limit: usize,
}

pub(crate) struct Related {
    pub(crate) now: Time,
    /// Parent and child.
    pub(crate) edges: BTreeSet<(WorkId, WorkId)>,
    /// The limit has left out some edges, or may have.
    pub(crate) is_cut: bool,
}

impl StoreOp for FindRelated {
    type Output = Related;

    const WRITES: bool = false;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Related> {
        let mut related = Related { now: tx.now().await?, edges: BTreeSet::new(), is_cut: false };
        let (mut found, mut frontier) = (BTreeSet::from([self.id]), vec![self.id]);
        for _ in 0..self.distance {
            if frontier.is_empty() || found.len() >= self.limit {
                related.is_cut |= !frontier.is_empty();
                break;
            }
            let edges = tx.edges_around(&frontier, self.limit + 1).await?;
            let (inward, outward): (Vec<_>, Vec<_>) =
                edges.into_iter().partition(|edge| frontier.contains(&edge.child));
            related.is_cut |= inward.len().max(outward.len()) > self.limit;
            frontier.clear();
            for edge in inward.iter().take(self.limit).chain(outward.iter().take(self.limit)) {
                related.edges.insert((edge.parent, edge.child));
                frontier
                    .extend([edge.parent, edge.child].into_iter().filter(|id| found.insert(*id)));
            }
        }
        Ok(related)
    }
}

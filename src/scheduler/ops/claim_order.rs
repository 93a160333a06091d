//! The order in which one claim visits the partitions that it can run.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use crate::scheduler::model::{KeyStage, Marks, Needs, Time};
use crate::scheduler::store::{KeyedPartitions, Partition, PartitionHead};

/// What one step of a claim takes work from: a partition, or the two partitions of keyed work.
pub(super) struct Source {
    pub(super) head: PartitionHead,
    pub(super) needs: Arc<Needs>,
    pub(super) keyed: Option<KeyedPartitions>,
    /// When the first unlisted work fell due, if any is due.
    pub(super) unlisted_from: Option<Time>,
    is_deferred: bool,
}

/// Highest rank first, and then oldest first.
pub(super) struct ClaimOrder(VecDeque<Source>);

impl ClaimOrder {
    /// `heads` must be in that order.
    pub(super) fn new(heads: Vec<(PartitionHead, Arc<Needs>)>) -> Self {
        let (mut sources, mut places) = (VecDeque::<Source>::new(), HashMap::new());
        for (head, needs) in heads {
            let (marks, run_at) = (needs.marks, head.run_at);
            let keyed = marks.key.map(|_| {
                let at =
                    |stage| Marks { key: Some(stage), ..marks }.apply_to(&head.partition.needs);
                let listed = Partition { needs: at(KeyStage::Listed), ..head.partition.clone() };
                KeyedPartitions { listed, unlisted_needs: at(KeyStage::Unlisted) }
            });
            let place = match &keyed {
                Some(keyed) => *places.entry(keyed.listed.clone()).or_insert(sources.len()),
                None => sources.len(),
            };
            if place == sources.len() {
                let (unlisted_from, is_deferred) = (None, false);
                sources.push_back(Source { head, needs, keyed, unlisted_from, is_deferred });
            }
            if marks.key == Some(KeyStage::Unlisted) {
                sources[place].unlisted_from = Some(run_at);
            }
        }
        Self(sources)
    }

    /// The next source, and when the oldest work of the same rank in any later source fell due. A
    /// source that has been deferred once has no such rival.
    pub(super) fn pop(&mut self) -> Option<(Source, Option<Time>)> {
        let source = self.0.pop_front()?;
        let rank = source.head.partition.rank;
        let rival =
            self.0.front().filter(|it| it.head.partition.rank == rank && !source.is_deferred);
        let rival = rival.map(|it| it.head.run_at);
        Some((source, rival))
    }

    /// Puts `source` back, as if its first work fell due at `run_at`.
    ///
    /// The head of keyed work can be old work whose key is at a limit. If that head decided the
    /// order, the newer work of all other keys would keep passing older work that has no key.
    pub(super) fn defer(&mut self, mut source: Source, run_at: Time) {
        (source.head.run_at, source.is_deferred) = (run_at, true);
        let order = |it: &Source| (Reverse(it.head.partition.rank), it.head.run_at);
        let place = self.0.partition_point(|other| order(other) <= order(&source));
        self.0.insert(place, source);
    }
}

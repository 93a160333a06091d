//! The console's reads of the whole store, at a cost that does not grow with it.

use std::collections::BTreeSet;

use super::reports::{Figures, SummariseKinds};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Time, WorkState};
use crate::scheduler::store::{Changes, KindCount, StoreOp, Tally, Tx};

/// As [`SummariseKinds`], but each count stops at a limit.
pub(crate) struct SummariseKindsRoughly(pub(crate) SummariseKinds);

/// Where the counts of one kind and state stopped.
#[derive(Clone, Copy)]
pub(crate) struct CountLimits {
    pub(crate) waiting: usize,
    pub(crate) finished: usize,
}

impl StoreOp for SummariseKindsRoughly {
    type Output = (Figures, CountLimits);

    const WRITES: bool = false;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Self::Output> {
        let stored = BTreeSet::from_iter(tx.stored_kinds().await?);
        let kinds = Vec::from_iter(stored.iter().map(String::as_str));
        let limits = match kinds.len() {
            0..=20 => CountLimits { waiting: 100_000, finished: 10_000 },
            _ => CountLimits { waiting: 10_000, finished: 1_000 },
        };
        let mut counts = tx.count_up_to(&kinds, &WorkState::WAITING, limits.waiting).await?;
        counts.extend(tx.count_up_to(&kinds, &WorkState::BY_CODE[4..], limits.finished).await?);
        let running = tx.running_by_kind().await?.into_iter();
        counts.extend(running.map(|(kind, count)| KindCount {
            kind,
            state: WorkState::Running,
            count,
        }));
        Ok((self.0.with_counts(tx, counts).await?, limits))
    }
}

/// Sums up finished work, as the store's method `tally` describes.
pub(crate) struct TallyFinished {
    pub(crate) from: Time,
    pub(crate) to: Time,
    pub(crate) width: i64,
    pub(crate) limit: usize,
}

impl StoreOp for TallyFinished {
    type Output = Vec<Tally>;

    const WRITES: bool = false;

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<Tally>> {
        tx.tally(self.from, self.to, self.width, self.limit).await
    }
}

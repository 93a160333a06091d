//! What only the console reads of the scheduler.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::SystemTime;

use super::info::WorkInfo;
use super::kinds::KindInfo;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Time, WorkId, WorkState};
use crate::scheduler::ops::{
    CountLimits, FindRelated, SummariseKinds, SummariseKindsRoughly, TallyFinished,
};
use crate::scheduler::store::Tally;

pub(crate) struct RoughKinds {
    /// By the store's clock.
    pub(crate) now: SystemTime,
    pub(crate) kinds: Vec<KindInfo>,
    limits: CountLimits,
}

impl RoughKinds {
    /// The count at which counting a kind's work in `state` stopped.
    pub(crate) fn limit(&self, state: WorkState) -> Option<usize> {
        let CountLimits { waiting, finished } = self.limits;
        (state != WorkState::Running).then_some(if state.is_finished() {
            finished
        } else {
            waiting
        })
    }
}

/// The part of a chain that is nearest to some work.
pub(crate) struct ChainPart {
    pub(crate) work: Vec<WorkInfo>,
    /// Parent and child.
    pub(crate) edges: BTreeSet<(WorkId, WorkId)>,
    pub(crate) is_cut: bool,
}

impl Scheduler {
    /// As [`kinds`](Self::kinds), but each count stops at a limit.
    pub(crate) async fn rough_kinds(&self) -> Result<RoughKinds> {
        let summarise = SummariseKindsRoughly(SummariseKinds(self.list_nodes()));
        let (figures, limits) = self.shared().store.run(summarise).await?;
        Ok(RoughKinds { now: figures.now.into(), kinds: KindInfo::all_of(figures), limits })
    }

    /// Sums up the last `limit` pieces of work that finished `during` that time, for each period of
    /// `width`. Times are in microseconds.
    pub(crate) async fn tally(
        &self,
        during: Range<i64>,
        width: i64,
        limit: usize,
    ) -> Result<Vec<Tally>> {
        let (from, to) = (Time(during.start), Time(during.end));
        self.shared().store.run(TallyFinished { from, to, width, limit }).await
    }

    /// About `limit` pieces of the chain of `id`, and at most three times as many.
    pub(crate) async fn chain_around(&self, id: WorkId, limit: usize) -> Result<ChainPart> {
        let related = self.shared().store.run(FindRelated { id, distance: limit, limit }).await?;
        let work = self.infos_of(&related).await?;
        Ok(ChainPart { work, edges: related.edges, is_cut: related.is_cut })
    }
}

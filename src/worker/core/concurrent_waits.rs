//! The waits of a worker's concurrent jobs. `W` is always `Core`.

use std::any::TypeId;
use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use super::waits::Waits;
use crate::spin_lock::SpinLock;
use crate::worker::envelope::Limit;
use crate::worker::mailbox::JobSeq;

pub(crate) type SharedWaits<W> = Arc<SpinLock<Waits<W>>>;

/// Has an entry for each concurrent job that is under way and has had a wait.
pub(crate) struct ConcurrentWaits<W> {
    by_limit: BTreeMap<(TypeId, NonZeroU32), BTreeMap<JobSeq, SharedWaits<W>>>,
}

fn key(limit: Limit) -> (TypeId, NonZeroU32) {
    ((limit.key)(), limit.most)
}

impl<W> ConcurrentWaits<W> {
    pub(super) fn new() -> Self {
        Self { by_limit: BTreeMap::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_limit.is_empty()
    }

    pub(crate) fn get(&self, seq: JobSeq, limit: Limit) -> Option<&SharedWaits<W>> {
        self.by_limit.get(&key(limit))?.get(&seq)
    }

    pub(crate) fn get_or_insert(&mut self, seq: JobSeq, limit: Limit) -> &SharedWaits<W> {
        let jobs = self.by_limit.entry(key(limit)).or_default();
        jobs.entry(seq).or_insert_with(|| Arc::new(SpinLock::new(Waits::new())))
    }

    pub(crate) fn remove(&mut self, seq: JobSeq, limit: Limit) -> Option<SharedWaits<W>> {
        let jobs = self.by_limit.get_mut(&key(limit))?;
        let waits = jobs.remove(&seq);
        if jobs.is_empty() {
            self.by_limit.remove(&key(limit));
        }
        waits
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (JobSeq, &SharedWaits<W>)> {
        self.by_limit.values().flatten().map(|(seq, waits)| (*seq, waits))
    }

    /// If jobs that have had waits use up all of `limit`, the first of them after the job `after`.
    pub(crate) fn next_that_fills(
        &self,
        limit: Limit,
        after: JobSeq,
    ) -> Option<(JobSeq, &SharedWaits<W>)> {
        let jobs = self.by_limit.get(&key(limit))?;
        let next = jobs.range((Excluded(after), Unbounded)).next();
        next.filter(|_| jobs.len() >= limit.most.get() as usize).map(|(seq, waits)| (*seq, waits))
    }
}

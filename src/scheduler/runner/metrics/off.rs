use crate::scheduler::model::{AttemptOutcome, Time};
use crate::scheduler::ops::{Claimed, KindFigures};

pub(crate) struct KindMetrics;

pub(crate) struct AttemptStart(());

impl KindMetrics {
    pub(crate) const ENABLED: bool = false;

    pub(crate) fn new(_kind: &str) -> Self {
        Self
    }

    #[inline]
    pub(crate) fn attempt_began(&self, _: &Claimed) -> AttemptStart {
        AttemptStart(())
    }

    #[inline]
    pub(crate) fn attempt_ended(
        &self,
        _: AttemptStart,
        _: impl FnOnce() -> Option<AttemptOutcome>,
    ) {
    }

    pub(crate) fn work_failed(&self) {}

    pub(crate) fn attempt_rescued(&self) {}
}

pub(crate) struct QueueGauges;

impl QueueGauges {
    pub(crate) fn if_recorded(_kind: &'static str) -> Option<Self> {
        None
    }

    pub(crate) fn set(&self, _: &KindFigures, _now: Time) {}
}

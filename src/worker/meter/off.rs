use std::borrow::Cow;

use crate::error::Error;

pub(crate) struct Meter;

#[derive(Clone, Copy, Default)]
pub(crate) struct Lap(());

impl Meter {
    #[inline]
    pub(crate) fn new(_name: impl FnOnce() -> Cow<'static, str>) -> Self {
        Self
    }

    #[inline]
    pub(crate) fn job_queued(&self) {}

    pub(crate) fn job_dequeued(&self) {}

    #[inline]
    pub(crate) fn job_began(&self) -> Lap {
        Lap(())
    }

    #[inline]
    pub(crate) fn job_ended(&self, _: Lap) {}

    pub(crate) fn panicked(&self) {}

    pub(crate) fn restarted(&self) {}

    pub(crate) fn ended(&self) {}
}

pub(crate) fn dead_letter(_: &Error) {}

use std::borrow::Cow;

use crate::error::Error;

pub(crate) struct Metrics;

#[derive(Clone, Copy, Default)]
pub(crate) struct JobStart(());

impl Metrics {
    pub(crate) const ENABLED: bool = false;

    #[inline]
    pub(crate) fn new(_name: impl FnOnce() -> Cow<'static, str>) -> Self {
        Self
    }

    #[inline]
    pub(crate) fn job_queued(&self) {}

    #[inline]
    pub(crate) fn job_dequeued(&self) {}

    #[inline]
    pub(crate) fn job_began(&self) -> JobStart {
        JobStart(())
    }

    #[inline]
    pub(crate) fn job_ended(&self, _: JobStart) {}

    pub(crate) fn panicked(&self) {}

    pub(crate) fn restarted(&self) {}

    pub(crate) fn ended(&self) {}
}

pub(crate) fn dead_letter(_: &Error) {}

pub(crate) fn unread_error(_: &str) {}

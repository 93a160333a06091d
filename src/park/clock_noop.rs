//! `clock.rs` for builds without the `testing` feature, where nothing holds the clock.

use tokio::runtime::Handle;

#[derive(Clone)]
pub(crate) struct ClockGuard;

impl ClockGuard {
    pub(crate) fn none() -> Self {
        Self
    }

    pub(crate) fn new(_: &Handle) -> Self {
        Self
    }

    pub(crate) fn hold(&self) {}

    pub(crate) fn release_unless(&self, _: impl FnOnce() -> bool) {}

    pub(crate) fn disable(&self) {}
}

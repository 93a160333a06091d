//! The sender's side of a time-out, on tokio's clock even where the sender is a plain thread.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::runtime::{self, Handle};
use tokio::time::{Instant, Sleep, sleep_until};

use crate::park;
use crate::worker::core::Core;
use crate::worker::hive::Members;

/// The time on the caller's runtime or, if it has none, on the worker's.
pub(super) fn now(core: &Core) -> Instant {
    let _entered = Handle::try_current().is_err().then(|| core.hive.runtime.enter());
    Instant::now()
}

pub(super) struct Deadline {
    at: Instant,
    /// On the runtime that last polled it, which may have shut down since.
    sleep: Option<(runtime::Id, Pin<Box<Sleep>>)>,
}

impl Deadline {
    pub(super) fn new(at: Instant) -> Self {
        Self { at, sleep: None }
    }

    pub(super) fn poll(&mut self, core: &Core, cx: &mut Context<'_>) -> Poll<()> {
        let left = self.at.saturating_duration_since(now(core));
        if left.is_zero() {
            return Poll::Ready(());
        }
        park::poll_again_within(left);
        let is_abroad = Handle::try_current().is_ok_and(|own| own.id() != core.hive.runtime.id());
        let abroad = is_abroad.then(Members::current).flatten();
        let hive = abroad.as_ref().unwrap_or(&core.hive);
        if hive.is_gone() {
            // Its timers would panic.
            return Poll::Pending;
        }
        let (here, _entered) = (hive.runtime.id(), hive.runtime.enter());
        self.sleep.take_if(|(runtime, _)| *runtime != here);
        let (_, sleep) = self.sleep.get_or_insert_with(|| (here, Box::pin(sleep_until(self.at))));
        sleep.as_mut().poll(cx)
    }
}

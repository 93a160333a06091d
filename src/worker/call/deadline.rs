//! The sender's side of a time-out, on tokio's clock even where the sender is a plain thread.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::runtime::Handle;
use tokio::time::{Instant, Sleep};

use crate::park;
use crate::worker::core::Core;

/// The time on the caller's runtime or, if it has none, on the worker's.
pub(super) fn now(core: &Core) -> Instant {
    let _entered = Handle::try_current().is_err().then(|| core.hive.runtime.enter());
    Instant::now()
}

pub(super) struct Deadline {
    at: Instant,
    sleep: Option<Pin<Box<Sleep>>>,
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
        let runtime = Handle::try_current().unwrap_or_else(|_| core.hive.runtime.clone());
        if core.hive.is_gone() && runtime.id() == core.hive.runtime.id() {
            // Its timers would panic.
            return Poll::Pending;
        }
        let _entered = runtime.enter();
        self.sleep
            .get_or_insert_with(|| Box::pin(tokio::time::sleep_until(self.at)))
            .as_mut()
            .poll(cx)
    }
}

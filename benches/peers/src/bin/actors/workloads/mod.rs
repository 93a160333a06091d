//! The workloads. Each takes one sample of one contender on a new runtime, after a short warm-up,
//! and panics if a result is wrong.

pub mod ask;
pub mod lifecycle;
pub mod tell;
#[cfg(test)]
pub mod tests;

use crate::host::Threads;
use crate::state::Counter;

/// Operations run before the measured ones, to start the runtime's threads and fill the caches.
pub const WARM_UP: u64 = 128;

/// The size and shape of a sample.
#[derive(Clone, Copy)]
pub struct Load {
    pub threads: Threads,
    /// Tasks that send at the same time.
    pub callers: u64,
    /// Operations over all callers, rounded up so that each has the same share.
    pub count: u64,
}

impl Load {
    fn per_caller(self) -> u64 {
        self.count.div_ceil(self.callers)
    }

    fn total(self) -> u64 {
        self.per_caller() * self.callers
    }

    fn warm_up(self) -> Self {
        Self { count: WARM_UP, ..self }
    }
}

/// Waits until every counter is dropped. An actor that never stops runs into the sample's deadline.
pub async fn counters_dropped() {
    while Counter::live() > 0 {
        tokio::task::yield_now().await;
    }
}

//! Keeps a paused clock from jumping ahead while a thread worker is busy.
//!
//! Tokio does not advance a paused clock while a `spawn_blocking` task is pending, so one such task
//! stands in for the thread from the moment it is woken until it sleeps again.

use std::convert::Infallible;
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tokio::runtime::{Handle, RuntimeFlavor};

#[derive(Clone)]
pub(crate) struct ClockGuard(Option<Arc<Mutex<StandIn>>>);

struct StandIn {
    /// `None` once retired.
    runtime: Option<Handle>,
    /// Dropping it ends the blocking task.
    task: Option<mpsc::Sender<Infallible>>,
}

impl ClockGuard {
    pub(crate) fn none() -> Self {
        Self(None)
    }

    pub(crate) fn new(runtime: &Handle) -> Self {
        // No other kind of runtime can be paused.
        let pausable = runtime.runtime_flavor() == RuntimeFlavor::CurrentThread;
        let stand_in = || StandIn { runtime: Some(runtime.clone()), task: None };
        Self(pausable.then(|| Arc::new(Mutex::new(stand_in()))))
    }

    pub(crate) fn hold(&self) {
        let Some(stand_in) = &self.0 else { return };
        if let StandIn { runtime: Some(runtime), task: task @ None } = &mut *stand_in.lock() {
            let (sender, receiver) = mpsc::channel();
            runtime.spawn_blocking(move || receiver.recv());
            *task = Some(sender);
        }
    }

    /// `woken` is asked under the lock that `hold` takes, so a wake-up cannot slip between them.
    pub(crate) fn release_unless(&self, woken: impl FnOnce() -> bool) {
        let Some(stand_in) = &self.0 else { return };
        let mut stand_in = stand_in.lock();
        if !woken() {
            stand_in.task = None;
        }
    }

    /// Releases the clock for good. A runtime that shuts down waits for its blocking tasks.
    pub(crate) fn retire(&self) {
        if let Some(stand_in) = &self.0 {
            *stand_in.lock() = StandIn { runtime: None, task: None };
        }
    }
}

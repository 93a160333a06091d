//! Keeps a paused clock from jumping ahead while a thread worker is busy.
//!
//! Tokio does not advance a paused clock while a `spawn_blocking` task is pending, so one such task
//! is kept pending from the moment the thread is woken until it sleeps again.

use std::convert::Infallible;
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tokio::runtime::{Handle, RuntimeFlavor};

#[derive(Clone)]
pub(crate) struct ClockGuard(Option<Arc<Mutex<AutoAdvanceBlocker>>>);

struct AutoAdvanceBlocker {
    /// `None` once the guard is disabled.
    runtime: Option<Handle>,
    /// Dropping the sender ends the blocking task.
    task: Option<mpsc::Sender<Infallible>>,
}

impl ClockGuard {
    pub(crate) fn none() -> Self {
        Self(None)
    }

    pub(crate) fn new(runtime: &Handle) -> Self {
        // No other kind of runtime can be paused.
        let pausable = runtime.runtime_flavor() == RuntimeFlavor::CurrentThread;
        let blocker = || AutoAdvanceBlocker { runtime: Some(runtime.clone()), task: None };
        Self(pausable.then(|| Arc::new(Mutex::new(blocker()))))
    }

    pub(crate) fn hold(&self) {
        let Some(blocker) = &self.0 else { return };
        if let AutoAdvanceBlocker { runtime: Some(runtime), task: task @ None } =
            &mut *blocker.lock()
        {
            let (sender, receiver) = mpsc::channel();
            runtime.spawn_blocking(move || receiver.recv());
            *task = Some(sender);
        }
    }

    /// Releases the clock unless the thread is `woken`. That is checked under the lock that `hold`
    /// takes, so a wake-up cannot come between the check and the release.
    pub(crate) fn release_unless(&self, woken: impl FnOnce() -> bool) {
        let Some(blocker) = &self.0 else { return };
        let mut blocker = blocker.lock();
        if !woken() {
            blocker.task = None;
        }
    }

    /// Releases the clock for good. A runtime that shuts down waits for its blocking tasks.
    pub(crate) fn disable(&self) {
        if let Some(blocker) = &self.0 {
            *blocker.lock() = AutoAdvanceBlocker { runtime: None, task: None };
        }
    }
}

//! Warns of a job that runs too long. A watchdog task warns while the job still runs. If the job
//! kept that task from running, the warning comes when the job ends.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use crate::worker::core::Core;
use crate::worker::observe::Event;

pub(super) struct Watchdog(Arc<Shared>);

struct Shared {
    core: Arc<Core>,
    limit: Duration,
    state: Mutex<WatchdogState>,
    changed: Notify,
}

#[derive(Default)]
struct WatchdogState {
    /// When the running job began. `None` between jobs, and once the job has had its warning.
    began: Option<Instant>,
    /// The watchdog has no timer set, so that an idle worker costs the runtime nothing.
    dormant: bool,
    dropped: bool,
}

impl Watchdog {
    pub(super) fn new(core: &Arc<Core>, limit: Duration) -> Self {
        let shared = Arc::new(Shared {
            core: core.clone(),
            limit,
            state: Mutex::default(),
            changed: Notify::new(),
        });
        core.hive.runtime.spawn(shared.clone().watch());
        Self(shared)
    }

    pub(super) fn start(&self) {
        let mut state = self.0.state.lock();
        state.began = Some(Instant::now());
        if std::mem::take(&mut state.dormant) {
            self.0.changed.notify_one();
        }
    }

    pub(super) fn stop(&self) {
        let began = self.0.state.lock().began.take();
        if let Some(took) = began.map(|began| began.elapsed()).filter(|took| *took >= self.0.limit)
        {
            self.0.warn(took);
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.0.state.lock().dropped = true;
        self.0.changed.notify_one();
    }
}

impl Shared {
    async fn watch(self: Arc<Self>) {
        loop {
            let (took, overdue) = {
                let mut state = self.state.lock();
                if state.dropped {
                    return;
                }
                let took = state.began.map(|began| began.elapsed());
                let overdue = state.began.take_if(|_| took >= Some(self.limit)).is_some();
                state.dormant = state.began.is_none();
                (took, overdue)
            };
            match took {
                Some(took) if overdue => self.warn(took),
                Some(took) => _ = timeout(self.limit - took, self.changed.notified()).await,
                None => self.changed.notified().await,
            }
        }
    }

    fn warn(&self, took: Duration) {
        tracing::warn!(worker = self.core.name(), ?took, "a job is taking too long");
        self.core.hive.events.emit(|| Event::SlowJob { worker: self.core.info(), elapsed: took });
    }
}

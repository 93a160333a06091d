//! Warns of a job that runs too long. A watchdog task warns while the job still runs. If the job
//! kept that task from running, the warning comes when the job ends.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, Sleep, sleep, timeout};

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
            warn(&self.0.core, took);
        }
    }

    /// Stops timing the running job, which is concurrent, and gives a timer for that job alone.
    pub(super) fn hand_over(&self) -> Box<SlowTimer> {
        self.stop();
        Box::new(SlowTimer::new(self.0.limit))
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
                Some(took) if overdue => warn(&self.core, took),
                Some(took) => _ = timeout(self.limit - took, self.changed.notified()).await,
                None => self.changed.notified().await,
            }
        }
    }
}

/// Times one concurrent job.
pub(super) struct SlowTimer {
    limit: Duration,
    began: Instant,
    timer: Pin<Box<Sleep>>,
}

impl SlowTimer {
    fn new(limit: Duration) -> Self {
        Self { limit, began: Instant::now(), timer: Box::pin(sleep(limit)) }
    }

    /// For a job that has waited for its limit, which does not count.
    pub(super) fn restart(&mut self) {
        *self = Self::new(self.limit);
    }

    /// To be called after each poll of the job. Says whether it has warned.
    pub(super) fn poll_warning(&mut self, core: &Core, cx: &mut Context<'_>) -> bool {
        let took = self.began.elapsed();
        let is_slow = took >= self.limit || self.timer.as_mut().poll(cx).is_ready();
        if is_slow {
            warn(core, took);
        }
        is_slow
    }
}

fn warn(core: &Core, took: Duration) {
    tracing::warn!(worker = core.name(), ?took, "a job is taking too long");
    core.hive.events.emit(|| Event::SlowJob { worker: core.info(), elapsed: took });
}

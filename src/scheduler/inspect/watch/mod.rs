//! Follows the store for all of a scheduler's waiters and observers together.
//!
//! The [`Watcher`] listens on the change bus for as long as anybody waits, and its one [`task`]
//! reads in batches whatever may have changed. [`ends`] has the callers that wait for work to
//! finish. [`observers`] has the streams and wakes those that a change concerns, and [`infos`]
//! batches the reads of the streams that follow one piece of work.
//!
//! A change of known work is read at once. Every other read is a search that may find nothing, so
//! its [`pace`] limits it to a tenth of the time.

mod ends;
mod infos;
mod observers;
mod pace;
mod task;

use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::timeout;

use self::ends::Ends;
use self::infos::Infos;
use self::observers::Observers;
pub(super) use self::observers::Subscription;
pub(super) use self::pace::{Pace, timed};
use self::task::Task;
use crate::scheduler::runner::Shared;
use crate::scheduler::store::{Change, Listener};

pub(crate) struct Watcher {
    parts: Arc<Parts>,
    /// Dropping this ends the task, once its reads in progress have ended.
    _alive: watch::Receiver<()>,
}

#[derive(Default)]
struct Parts {
    ends: Ends,
    observers: Arc<Observers>,
    infos: Infos,
}

impl Watcher {
    /// The scheduler's watcher, which is started if there is none.
    pub(crate) fn of(shared: &Arc<Shared>) -> Arc<Self> {
        let mut unstarted = None;
        let watcher = shared.bus.listener(|| {
            let (alive, _alive) = watch::channel(());
            unstarted = Some(Task::new(shared.clone(), alive));
            Self { parts: Arc::default(), _alive }
        });
        if let Some(task) = unstarted {
            shared.runtime.spawn(run(task, StopOnDrop(watcher.parts.clone())));
        }
        watcher
    }

    pub(crate) fn ends(&self) -> &Ends {
        &self.parts.ends
    }

    pub(super) fn observers(&self) -> &Arc<Observers> {
        &self.parts.observers
    }

    pub(super) fn infos(&self) -> &Infos {
        &self.parts.infos
    }
}

impl Listener for Watcher {
    fn notify(&self, change: &Change<'_>) {
        self.parts.ends.notify(change);
        self.parts.observers.notify(change);
    }
}

async fn run(task: Task, parts: StopOnDrop) {
    let Parts { ends, observers, infos } = &*parts.0;
    tokio::join!(ends.run(&task), observers.run(&task), infos.run(&task), poll(&task));
}

/// Polls for the changes of other processes, and for those that only the passing of time brings.
async fn poll(task: &Task) -> Option<()> {
    let Shared { store, settings, bus, .. } = &*task.shared;
    if store.is_exclusive() {
        return None;
    }
    let mut skipped = 0;
    loop {
        store.listen();
        task.sleep(settings.poll_interval).await?;
        // Poll even while notifications arrive, since a process may die between its commit and its
        // notification.
        skipped = if store.listen() { (skipped + 1) % INTERVALS_WHILE_LISTENING } else { 0 };
        if skipped == 0 {
            let asked = timeout(settings.poll_interval, store.publish_others_changes());
            if task.idle(asked).await?.is_err() {
                bus.publish_unknown();
            }
            bus.publish_time();
        }
    }
}

/// While a store receives notifications, it is polled once in this many poll intervals.
const INTERVALS_WHILE_LISTENING: u32 = 10;

/// Ends all waits when the task is dropped, as it is when its runtime shuts down.
struct StopOnDrop(Arc<Parts>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.ends.stop();
        self.0.infos.stop();
        self.0.observers.notify(&Change::Everything);
    }
}

//! Callbacks for the end of a worker or of its current state. Timers, feeds, topics and registries
//! clean up through them.

use std::sync::Arc;

use super::core::{Core, Stage, Until};

/// Dropping the guard removes its callback.
pub(crate) struct ExitGuard(Option<(Arc<Core>, usize)>);

impl Core {
    /// Calls `callback`, with no lock held, when the state or the worker ends. If that has happened
    /// already, calls it at once.
    pub(crate) fn on_exit(
        self: &Arc<Self>,
        until: Until,
        callback: impl FnOnce() + Send + 'static,
    ) -> ExitGuard {
        let mut status = self.status.lock();
        if status.callbacks_done || (until == Until::StateEnds && status.stage >= Stage::Stopping) {
            drop(status);
            callback();
            return ExitGuard(None);
        }
        ExitGuard(Some((
            self.clone(),
            status.ext().exit_callbacks.insert((until, Some(Box::new(callback)))),
        )))
    }

    pub(super) fn run_exit_callbacks(&self, now: Until) {
        let mut status = self.status.lock();
        status.callbacks_done = now == Until::WorkerEnds;
        let Some(ext) = status.ext.as_mut().filter(|ext| !ext.exit_callbacks.is_empty()) else {
            return;
        };
        let due = ext
            .exit_callbacks
            .iter_mut()
            .filter_map(|(_, (until, callback))| callback.take_if(|_| *until <= now));
        let due: Vec<_> = due.collect();
        drop(status);
        due.into_iter().for_each(|callback| callback());
    }
}

impl Drop for ExitGuard {
    fn drop(&mut self) {
        if let Some((core, key)) = &self.0 {
            let _callback = core.status.lock().ext().exit_callbacks.remove(*key);
        }
    }
}

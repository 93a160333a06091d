//! Things that end with a worker, or with its present state: timers, subscriptions, names.

use std::sync::Arc;

use slab::Slab;

use super::core::Core;
use super::status::Stage;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Until {
    /// Just before the stop hook, whether or not the worker then restarts.
    StateEnds,
    WorkerEnds,
}

pub(super) type Tenants = Slab<(Until, Option<Box<dyn FnOnce() + Send>>)>;

/// Dropping it takes back what would have been called.
pub(crate) struct Lease(Option<(Arc<Core>, usize)>);

impl Core {
    /// Calls `on_end`, with no lock held, when the time comes, or here if it has passed.
    pub(crate) fn lease(
        self: &Arc<Self>,
        until: Until,
        on_end: impl FnOnce() + Send + 'static,
    ) -> Lease {
        let mut status = self.status.lock();
        if status.vacated || (until == Until::StateEnds && status.stage >= Stage::Stopping) {
            drop(status);
            on_end();
            return Lease(None);
        }
        Lease(Some((self.clone(), status.links().tenants.insert((until, Some(Box::new(on_end)))))))
    }

    pub(super) fn end_leases(&self, now: Until) {
        let mut status = self.status.lock();
        status.vacated = now == Until::WorkerEnds;
        let Some(links) = status.links.as_mut().filter(|links| !links.tenants.is_empty()) else {
            return;
        };
        let due = links
            .tenants
            .iter_mut()
            .filter_map(|(_, (until, on_end))| on_end.take_if(|_| *until <= now));
        let due: Vec<_> = due.collect();
        drop(status);
        due.into_iter().for_each(|on_end| on_end());
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some((core, key)) = &self.0 {
            let _on_end = core.status.lock().links().tenants.remove(*key);
        }
    }
}

//! The slow-changing facts about a worker, and waiting for them to change.

use std::sync::Arc;
use std::task::{Poll, Waker};

use slab::Slab;

use super::core::Core;
use super::deadlock::Waits;
use super::exit::Exit;
use super::lease::Tenants;
use crate::error::Error;

#[derive(Default)]
pub(crate) struct Status {
    /// Set as soon as it is known that the worker will end, and how.
    pub(super) exit: Option<Exit>,
    pub(crate) stage: Stage,
    pub(super) panics: u32,
    pub(super) restarts: u32,
    /// Leases have been ended for the last time.
    pub(super) vacated: bool,
    pub(super) links: Option<Box<Links>>,
}

/// Where a worker is in the life of its state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    #[default]
    Starting,
    Serving,
    Stopping,
    /// Between two states.
    Down,
    /// The last state is dropped, and `exit` is final.
    Ended,
}

/// Ties to other tasks and workers, which many workers never have.
#[derive(Default)]
pub(super) struct Links {
    watchers: Slab<Option<Waker>>,
    pub(super) waits: Waits,
    pub(super) tenants: Tenants,
    /// The error with which the worker asked to quit.
    pub(super) quit_with: Option<Error>,
}

impl Status {
    pub(super) fn links(&mut self) -> &mut Links {
        self.links.get_or_insert_default()
    }

    pub(super) fn waits(&self) -> Option<&Waits> {
        self.links.as_ref().map(|links| &links.waits)
    }

    /// How the worker ended, once it has.
    pub(crate) fn final_exit(&self) -> Option<Exit> {
        self.exit.clone().filter(|_| self.stage == Stage::Ended)
    }
}

impl Core {
    /// Changes the status and wakes everyone who watches it.
    pub(super) fn announce(&self, change: impl FnOnce(&mut Status)) {
        let mut status = self.status.lock();
        change(&mut status);
        let Some(links) = &mut status.links else { return };
        let mut wakers = links.watchers.iter_mut().filter_map(|(_, waker)| waker.take());
        let (first, rest) = (wakers.next(), wakers.collect::<Vec<_>>());
        drop(status);
        first.into_iter().chain(rest).for_each(Waker::wake);
    }
}

/// Waits for something about a worker's status, without keeping the worker alive.
pub(crate) struct Watcher {
    pub(super) core: Arc<Core>,
    key: Option<usize>,
}

impl Watcher {
    pub(crate) fn new(core: Arc<Core>) -> Self {
        Self { core, key: None }
    }

    pub(crate) fn poll<T>(
        &mut self,
        waker: &Waker,
        look: impl FnOnce(&Status) -> Option<T>,
    ) -> Poll<T> {
        let mut status = self.core.status.lock();
        if let Some(found) = look(&status) {
            return Poll::Ready(found);
        }
        let watchers = &mut status.links().watchers;
        let key = *self.key.get_or_insert_with(|| watchers.insert(None));
        let _stale = watchers[key].replace(waker.clone());
        drop(status);
        Poll::Pending
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        if let Some(key) = self.key {
            let _waker = self.core.status.lock().links().watchers.remove(key);
        }
    }
}

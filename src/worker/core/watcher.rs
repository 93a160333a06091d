//! Waiting for a worker's status to change.

use std::sync::Arc;
use std::task::{Poll, Waker};

use super::shared::Core;
use super::status::Status;

impl Core {
    /// Changes the status and wakes everyone who watches it.
    pub(in crate::worker) fn announce(&self, change: impl FnOnce(&mut Status<Self>)) {
        let mut status = self.status.lock();
        change(&mut status);
        let Some(ext) = &mut status.ext else { return };
        let mut wakers = ext.watchers.iter_mut().filter_map(|(_, waker)| waker.take());
        let (first, rest) = (wakers.next(), wakers.collect::<Vec<_>>());
        drop(status);
        first.into_iter().chain(rest).for_each(Waker::wake);
    }
}

/// Waits for something about a worker's status, without keeping the worker alive.
pub(crate) struct Watcher {
    pub(crate) core: Arc<Core>,
    key: Option<usize>,
}

impl Watcher {
    pub(crate) fn new(core: Arc<Core>) -> Self {
        Self { core, key: None }
    }

    pub(crate) fn poll<T>(
        &mut self,
        waker: &Waker,
        read: impl FnOnce(&Status<Core>) -> Option<T>,
    ) -> Poll<T> {
        let mut status = self.core.status.lock();
        if let Some(found) = read(&status) {
            return Poll::Ready(found);
        }
        let watchers = &mut status.ext().watchers;
        let key = *self.key.get_or_insert_with(|| watchers.insert(None));
        let _stale = watchers[key].replace(waker.clone());
        drop(status);
        Poll::Pending
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        if let Some(key) = self.key {
            let _waker = self.core.status.lock().ext().watchers.remove(key);
        }
    }
}

//! Recording and reading a worker's [`uses`](super::uses).

use std::future::poll_fn;
use std::sync::Arc;

use super::shared::Core;
use super::status::Status;
use super::uses::{HandleAddress, Use, Uses};
use super::watcher::Watcher;
use crate::reply::oneshot::Caller;

/// Dropping the guard ends its use of the worker.
pub(crate) struct UseGuard(Arc<Core>, usize);

fn uses_of(status: &Status<Core>) -> Option<&Uses> {
    status.ext.as_ref()?.uses.as_deref()
}

impl Core {
    /// Keeps the worker from counting as idle. The guard does not keep the worker alive.
    pub(crate) fn keep_in_use(self: &Arc<Self>) -> UseGuard {
        self.add_use(Use::Active)
    }

    pub(crate) fn is_in_use(&self) -> bool {
        uses_of(&self.status.lock()).is_some_and(|uses| !uses.entries.is_empty())
    }

    /// Records that `caller` borrows `handle` only to wait for a deferred reply.
    pub(in crate::worker) fn note_borrow(
        self: &Arc<Self>,
        handle: HandleAddress,
        caller: Arc<dyn Caller>,
    ) -> UseGuard {
        self.add_use(Use::Borrow(handle, caller))
    }

    /// Resolves once at least `count` callers borrow `handle` only to wait for deferred replies.
    pub(crate) async fn deferred_borrows(self: &Arc<Self>, handle: HandleAddress, count: usize) {
        self.status.lock().ext().uses.get_or_insert_default().is_watched = true;
        let is_reached = |status: &Status<Self>| {
            let uses = uses_of(status)?;
            (uses.entries.len() >= count && uses.borrows_of(handle) >= count).then_some(())
        };
        let mut watcher = Watcher::new(self.clone());
        poll_fn(|cx| watcher.poll(cx.waker(), is_reached)).await;
    }

    fn add_use(self: &Arc<Self>, entry: Use) -> UseGuard {
        let mut status = self.status.lock();
        let uses = status.ext().uses.get_or_insert_default();
        let (key, is_watched) = (uses.entries.insert(entry), uses.is_watched);
        drop(status);
        if is_watched {
            self.announce(|_| {});
        }
        UseGuard(self.clone(), key)
    }
}

impl Drop for UseGuard {
    fn drop(&mut self) {
        let _entry = self.0.status.lock().ext().uses.get_or_insert_default().entries.remove(self.1);
    }
}

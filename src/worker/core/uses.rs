//! What goes on for a worker outside its mailbox: deferred replies, and feeds that keep it alive.
//!
//! A registry does not take a worker that is in use for idle. A pool looks at the handles that the
//! callers of deferred jobs borrow, since a pick whose job has run need not hold up a resize.

use std::sync::Arc;

use slab::Slab;

use crate::reply::oneshot::Caller;

/// Tells one handle to a worker from the others, for as long as that handle is borrowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HandleAddress(std::num::NonZeroUsize);

impl HandleAddress {
    pub(crate) fn of<W>(handle: &Arc<W>) -> Self {
        Self(std::ptr::NonNull::from(handle).addr())
    }
}

pub(super) enum Use {
    /// Keeps the worker from counting as idle.
    Active,
    /// The caller borrows the handle while it waits for a deferred reply.
    Borrow(HandleAddress, Arc<dyn Caller>),
}

#[derive(Default)]
pub(super) struct Uses {
    pub(super) entries: Slab<Use>,
    /// Someone has waited for a new `Borrow`, so the status's watchers must hear of each.
    pub(super) is_watched: bool,
}

impl Uses {
    /// How many callers borrow `handle` at this moment.
    pub(super) fn borrows_of(&self, handle: HandleAddress) -> usize {
        let borrows = |entry: &Use| matches!(entry, Use::Borrow(of, caller) if *of == handle && !caller.is_gone());
        self.entries.iter().filter(|(_, entry)| borrows(entry)).count()
    }
}

//! The table of a supervisor's children.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::actor::SupervisorActor;
use super::child::ChildEntry;
use crate::worker::{Call, Core, Job, Silent};

/// A supervisor's children by key, which is oldest first. The table outlasts the supervisor's own
/// restarts.
#[derive(Default)]
pub(super) struct Children {
    entries: Mutex<BTreeMap<u64, ChildEntry>>,
    next_key: AtomicU64,
    /// The keys of the children that may have an unhandled failure, so that `has_failure` need not
    /// check every child.
    maybe_failed: Mutex<BTreeSet<u64>>,
    /// Notified when `maybe_failed` gains a key. A supervisor that is in a job needs this, because
    /// `notify` only queues another job.
    newly_marked: Notify,
}

impl Children {
    pub(super) fn next_key(&self) -> u64 {
        self.next_key.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn insert(&self, supervisor: &Arc<Core>, entry: ChildEntry) {
        self.entries.lock().insert(entry.key, entry.clone());
        if entry.has_ended() {
            self.remove(entry.key);
        } else if !self.notify(supervisor, entry.key) {
            entry.kill();
        }
    }

    pub(super) fn remove(&self, key: u64) {
        let _entry = self.entries.lock().remove(&key);
        self.maybe_failed.lock().remove(&key);
    }

    /// Queues an `on_child_event` job for the child. Gives `false` if the supervisor has closed.
    pub(super) fn notify(&self, supervisor: &Arc<Core>, key: u64) -> bool {
        Call::new(supervisor, Job::new_async(key, SupervisorActor::on_child_event))
            .try_tell_with(Silent)
            .is_ok()
    }

    /// Called by a child that has just recorded the end of its state.
    pub(super) fn mark_maybe_failed(&self, key: u64) {
        self.maybe_failed.lock().insert(key);
        self.newly_marked.notify_one();
    }

    /// Returns once any child has an unhandled failure.
    pub(super) async fn wait_for_failure(&self) {
        while !self.has_failure() {
            self.newly_marked.notified().await;
        }
    }

    pub(super) fn has_failure(&self) -> bool {
        let mut maybe_failed = self.maybe_failed.lock();
        while let Some(key) = maybe_failed.first() {
            if self.entries.lock().get(key).is_some_and(ChildEntry::has_failed) {
                return true;
            }
            maybe_failed.pop_first();
        }
        false
    }

    pub(super) fn get(&self, key: u64) -> Option<ChildEntry> {
        self.entries.lock().get(&key).cloned()
    }

    pub(super) fn first_from(&self, key: u64) -> Option<ChildEntry> {
        self.entries.lock().range(key..).next().map(|(_, entry)| entry.clone())
    }

    pub(super) fn all_from(&self, key: u64) -> Vec<ChildEntry> {
        self.entries.lock().range(key..).map(|(_, entry)| entry.clone()).collect()
    }
}

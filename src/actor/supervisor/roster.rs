//! The list of a supervisor's children.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::tree::Tree;
use super::ward::Charge;
use crate::worker::{Call, Core, Job, Silent};

/// A supervisor's children, oldest first. It outlasts the supervisor's own restarts.
#[derive(Default)]
pub(super) struct Roster {
    charges: Mutex<BTreeMap<u64, Charge>>,
    keys: AtomicU64,
    /// The children that may have a failure to answer for.
    suspects: Mutex<BTreeSet<u64>>,
    /// There is a new suspect. Its call for attention does not wake a supervisor that is in a job.
    suspected: Notify,
}

impl Roster {
    pub(super) fn next_key(&self) -> u64 {
        self.keys.fetch_add(1, Ordering::Relaxed)
    }

    pub(super) fn adopt(&self, supervisor: &Arc<Core>, charge: Charge) {
        self.charges.lock().insert(charge.key, charge.clone());
        if charge.is_gone() {
            self.forget(charge.key);
        } else if !self.call_attention(supervisor, charge.key) {
            charge.abandon();
        }
    }

    pub(super) fn forget(&self, key: u64) {
        let _charge = self.charges.lock().remove(&key);
        self.suspects.lock().remove(&key);
    }

    /// Has the supervisor look at a child. Gives whether it will.
    pub(super) fn call_attention(&self, supervisor: &Arc<Core>, key: u64) -> bool {
        Call::new(supervisor, Job::new_async(key, Tree::attend)).try_tell_with(Silent).is_ok()
    }

    /// For a child that has just posted the end of its state.
    pub(super) fn suspect(&self, key: u64) {
        self.suspects.lock().insert(key);
        self.suspected.notify_one();
    }

    /// Returns once any child has a failure to answer for.
    pub(super) async fn failure(&self) {
        while !self.has_failure() {
            self.suspected.notified().await;
        }
    }

    pub(super) fn has_failure(&self) -> bool {
        let mut suspects = self.suspects.lock();
        while let Some(key) = suspects.first() {
            if self.charges.lock().get(key).is_some_and(Charge::has_failed) {
                return true;
            }
            suspects.pop_first();
        }
        false
    }

    pub(super) fn get(&self, key: u64) -> Option<Charge> {
        self.charges.lock().get(&key).cloned()
    }

    pub(super) fn first_from(&self, key: u64) -> Option<Charge> {
        self.charges.lock().range(key..).next().map(|(_, charge)| charge.clone())
    }

    pub(super) fn all_from(&self, key: u64) -> Vec<Charge> {
        self.charges.lock().range(key..).map(|(_, charge)| charge.clone()).collect()
    }
}

//! Waking the tasks that wait for the store to change. Where other processes share the store, a
//! missed wake-up costs only time, because every waiter also polls.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::queue_tx::KindAndNeeds;
use crate::scheduler::model::{Needs, Record, WorkId, WorkState};

/// The most partitions with named conditions that are kept for the dispatcher. It finds any further
/// ones in its next search of all partitions.
const MAX_CONDITIONAL: usize = 1000;

/// What one operation changed.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub(crate) ids: Vec<WorkId>,
    /// Work may have become claimable, now or at a later time.
    pub(crate) queued: bool,
    /// A running attempt may have lost its claim.
    pub(crate) revoked: bool,
    /// Where work that needs a named condition was queued.
    pub(crate) conditional: BTreeSet<KindAndNeeds>,
}

impl Changes {
    pub(crate) fn note_queued(&mut self, Record { kind, needs, .. }: &Record) {
        self.queued = true;
        if needs.contains(Needs::CONDITION) && self.conditional.len() < MAX_CONDITIONAL {
            self.conditional.insert(KindAndNeeds { kind: kind.clone(), needs: needs.clone() });
        }
    }

    pub(crate) fn add(&mut self, record: &Record) {
        self.ids.push(record.id);
        if record.state.is_queued() {
            self.note_queued(record);
        }
        self.revoked |= record.state == WorkState::Cancelled && record.started_at.is_some();
    }
}

/// Wakes one of the scheduler's workers. Calls to `notify` coalesce, so at most one wake-up job is
/// in the worker's mailbox.
#[derive(Default)]
pub(crate) struct Wakeup {
    is_pending: AtomicBool,
    wake: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Wakeup {
    /// `wake` must queue a job that begins by calling [`Wakeup::reset`].
    pub(crate) fn connect(&self, wake: impl Fn() + Send + Sync + 'static) {
        self.wake.get_or_init(|| Box::new(wake));
        self.notify();
    }

    pub(crate) fn notify(&self) {
        if let Some(wake) = self.wake.get()
            && !self.is_pending.swap(true, Ordering::AcqRel)
        {
            wake();
        }
    }

    pub(crate) fn reset(&self) {
        self.is_pending.swap(false, Ordering::AcqRel);
    }
}

/// Passes committed changes on to this process's services and subscribers.
#[derive(Default)]
pub(crate) struct ChangeBus {
    pub(crate) on_queued: Wakeup,
    pub(crate) on_revoked: Wakeup,
    revocations: AtomicU64,
    queuings: AtomicU64,
    /// The [`Changes::conditional`] that the dispatcher has yet to take.
    pub(crate) conditional: Mutex<BTreeSet<KindAndNeeds>>,
    any: watch::Sender<()>,
    by_id: Mutex<BTreeMap<WorkId, watch::Sender<()>>>,
}

impl ChangeBus {
    pub(crate) fn publish(&self, changes: &Changes) {
        if changes.ids.is_empty() {
            return;
        }
        if !changes.conditional.is_empty() {
            let mut kept = self.conditional.lock();
            let room = MAX_CONDITIONAL.saturating_sub(kept.len());
            kept.extend(changes.conditional.iter().take(room).cloned());
        }
        self.notify(changes.queued, changes.revoked);
        let by_id = self.by_id.lock();
        if !by_id.is_empty() {
            changes
                .ids
                .iter()
                .filter_map(|id| by_id.get(id))
                .for_each(|watched| watched.send_replace(()));
        }
    }

    /// For a notification that gives only a range in which the changed ids lie.
    pub(crate) fn publish_range(&self, ids: RangeInclusive<WorkId>, queued: bool, revoked: bool) {
        self.notify(queued, revoked);
        if !ids.is_empty() {
            self.by_id.lock().range(ids).for_each(|(_, watched)| watched.send_replace(()));
        }
    }

    pub(crate) fn publish_everything(&self) {
        self.publish_range(WorkId(i64::MIN)..=WorkId(i64::MAX), true, true);
    }

    fn notify(&self, queued: bool, revoked: bool) {
        if queued {
            self.queuings.fetch_add(1, Ordering::SeqCst);
            self.on_queued.notify();
        }
        if revoked {
            self.revocations.fetch_add(1, Ordering::SeqCst);
            self.on_revoked.notify();
        }
        if self.any.receiver_count() > 0 {
            self.any.send_replace(());
        }
    }

    /// How many published changes so far may have made work claimable.
    pub(crate) fn queuings(&self) -> u64 {
        self.queuings.load(Ordering::SeqCst)
    }

    /// How many published changes so far may have cost an attempt its claim.
    pub(crate) fn revocations(&self) -> u64 {
        self.revocations.load(Ordering::SeqCst)
    }

    /// Subscribes to the changes of one piece of work, or with `None` of all work.
    pub(crate) fn subscribe(self: &Arc<Self>, id: Option<WorkId>) -> Subscription {
        let receiver = match id {
            Some(id) => self.by_id.lock().entry(id).or_default().subscribe(),
            None => self.any.subscribe(),
        };
        Subscription { receiver, _entry: id.map(|id| RemoveOnDrop(self.clone(), id)) }
    }
}

pub(crate) struct Subscription {
    receiver: watch::Receiver<()>,
    /// Must be dropped after `receiver`, since it removes only a sender that has no receivers.
    _entry: Option<RemoveOnDrop>,
}

impl Subscription {
    pub(crate) async fn changed(&mut self) {
        // This cannot fail: every subscriber keeps the bus alive, and the bus holds the sender.
        let _ = self.receiver.changed().await;
    }
}

/// Removes an id from `ChangeBus::by_id` when its last subscription is dropped.
struct RemoveOnDrop(Arc<ChangeBus>, WorkId);

impl Drop for RemoveOnDrop {
    fn drop(&mut self) {
        let mut by_id = self.0.by_id.lock();
        if by_id.get(&self.1).is_some_and(watch::Sender::is_closed) {
            by_id.remove(&self.1);
        }
    }
}

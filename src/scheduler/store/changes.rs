//! Waking the tasks that wait for the store to change. Where other processes share the store, a
//! missed wake-up costs only time, because every waiter also polls.

use std::any::Any;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use super::endings::{Endings, EndingsListener};
use super::queue_tx::KindAndNeeds;
use crate::scheduler::model::{Constraint, Needs, Record, Time, WorkId, WorkState};

pub(crate) const ALL_IDS: RangeInclusive<WorkId> = WorkId(i64::MIN)..=WorkId(i64::MAX);

/// In a range of up to this many ids, all work is taken to have changed.
#[cfg(feature = "postgres-store")]
const NARROW_RANGE: u64 = 256;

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
    /// The earliest deadline of the changed work that waits.
    pub(crate) deadline: Option<Time>,
    pub(crate) endings: Endings,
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
        self.endings.add(record);
        if record.state.is_queued() {
            self.note_queued(record);
        }
        self.revoked |= record.state == WorkState::Cancelled && record.started_at.is_some();
        self.add_deadline(record);
    }

    pub(crate) fn add_deadline(&mut self, record: &Record) {
        let deadline = record.expires_at.filter(|_| record.is_waiting());
        self.deadline = self.deadline.into_iter().chain(deadline).min();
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

/// What the [`ChangeBus`] tells its listener.
pub(crate) enum Change<'a> {
    /// This work has changed.
    Ids(&'a [WorkId]),
    /// Some of the work in this range, which is not empty, may have changed.
    Within(RangeInclusive<WorkId>),
    /// The value of this constraint has changed in this process.
    Constraint(&'a Constraint),
    /// A poll interval has passed, so work may wait for something else though no row has changed.
    Time,
    /// Anything may have changed, and the scheduler may have closed.
    Everything,
}

/// The smallest range that covers both.
pub(crate) fn hull(
    earlier: Option<RangeInclusive<WorkId>>,
    range: &RangeInclusive<WorkId>,
) -> RangeInclusive<WorkId> {
    let earlier = earlier.as_ref().unwrap_or(range);
    *earlier.start().min(range.start())..=*earlier.end().max(range.end())
}

/// Follows the changes for a scheduler's waiters and observers.
pub(crate) trait Listener: Any + Send + Sync {
    /// Must be quick, since the store's writer may be the caller.
    fn notify(&self, change: &Change<'_>);
}

/// Passes committed changes on to this process's services, and to one [`Listener`].
#[derive(Default)]
pub(crate) struct ChangeBus {
    pub(crate) on_queued: Wakeup,
    pub(crate) on_revoked: Wakeup,
    pub(crate) on_deadline: Wakeup,
    /// When the expirer will next read the store. Only an earlier deadline notifies `on_deadline`.
    pub(crate) next_deadline: Mutex<Option<Time>>,
    pub(crate) endings: EndingsListener,
    revocations: AtomicU64,
    queuings: AtomicU64,
    /// The [`Changes::conditional`] that the dispatcher has yet to take.
    pub(crate) conditional: Mutex<BTreeSet<KindAndNeeds>>,
    listener: Mutex<Option<Weak<dyn Listener>>>,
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
        self.wake_services(changes.queued, changes.revoked);
        self.tell(&Change::Ids(&changes.ids));
        changes.deadline.inspect(|&deadline| self.notify_deadline(deadline));
    }

    /// For a notification that gives only a range in which the changed ids lie.
    #[cfg(feature = "postgres-store")]
    pub(crate) fn publish_range(&self, ids: RangeInclusive<WorkId>, queued: bool, revoked: bool) {
        self.wake_services(queued, revoked);
        let (first, last) = (ids.start().0, ids.end().0);
        if first <= last && last.abs_diff(first) < NARROW_RANGE {
            self.tell(&Change::Ids(&Vec::from_iter((first..=last).map(WorkId))));
        } else if first <= last {
            self.tell(&Change::Within(ids));
        }
    }

    /// For a poll: other processes may have changed any work. The services poll for themselves.
    pub(crate) fn publish_unknown(&self) {
        self.tell(&Change::Within(ALL_IDS));
    }

    pub(crate) fn publish_time(&self) {
        self.tell(&Change::Time);
    }

    pub(crate) fn publish_constraint(&self, constraint: &Constraint) {
        self.on_queued.notify();
        self.tell(&Change::Constraint(constraint));
    }

    /// Makes every observer read again at once, so it is for rare events only.
    pub(crate) fn publish_everything(&self) {
        self.wake_services(true, true);
        self.tell(&Change::Everything);
    }

    fn wake_services(&self, queued: bool, revoked: bool) {
        if queued {
            self.queuings.fetch_add(1, Ordering::SeqCst);
            self.on_queued.notify();
        }
        if revoked {
            self.revocations.fetch_add(1, Ordering::SeqCst);
            self.on_revoked.notify();
        }
    }

    fn tell(&self, change: &Change<'_>) {
        let listener = self.listener.lock().as_ref().and_then(Weak::upgrade);
        listener.inspect(|listener| listener.notify(change));
    }

    /// How many published changes so far may have made work claimable.
    pub(crate) fn queuings(&self) -> u64 {
        self.queuings.load(Ordering::SeqCst)
    }

    fn notify_deadline(&self, deadline: Time) {
        let mut next = self.next_deadline.lock();
        if next.is_none_or(|next| deadline < next) {
            *next = Some(deadline);
            drop(next);
            self.on_deadline.notify();
        }
    }

    /// How many published changes so far may have cost an attempt its claim.
    pub(crate) fn revocations(&self) -> u64 {
        self.revocations.load(Ordering::SeqCst)
    }

    /// The listener, or a new one from `make` if there is none. It listens until its last `Arc` is
    /// dropped.
    pub(crate) fn listener<L: Listener>(&self, make: impl FnOnce() -> L) -> Arc<L> {
        let mut slot = self.listener.lock();
        let current = slot.as_ref().and_then(Weak::upgrade);
        let current = current.and_then(|it| (it as Arc<dyn Any + Send + Sync>).downcast().ok());
        current.unwrap_or_else(|| {
            let listener = Arc::new(make());
            *slot = Some(Arc::downgrade(&listener) as Weak<dyn Listener>);
            listener
        })
    }
}

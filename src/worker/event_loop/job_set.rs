//! The concurrent jobs of one worker: those under way, and those that wait for their limit.

use std::any::TypeId;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Wake, Waker};

use super::watchdog::SlowTimer;
use crate::spin_lock::SpinLock;
use crate::worker::core::Core;
use crate::worker::envelope::{Envelope, Limit};
use crate::worker::mailbox::JobSeq;
use crate::worker::observe::JobStart;

/// A group that has no waiting job keeps room for this many.
const KEPT_WAITING: usize = 128;

pub(super) struct JobSet {
    groups: Vec<Group>,
    /// A slot keeps its waker for the next job, so that a job allocates only its future.
    slots: Vec<JobSlot>,
    free_slots: Vec<usize>,
    woken: Arc<Woken>,
    /// The slots that were woken before the last [`collect_woken`](Self::collect_woken), and have
    /// not been polled since.
    due: VecDeque<usize>,
    /// The number of the worker's present state; see `LentState`.
    pub(super) state_id: u64,
}

pub(super) struct TakenJob {
    pub(super) envelope: Envelope<Core>,
    pub(super) seq: JobSeq,
    pub(super) began: JobStart,
    pub(super) limit: Limit,
    /// For `warn_after`, until the job has had its warning.
    pub(super) slow: Option<Box<SlowTimer>>,
}

/// The jobs that share one limit.
struct Group {
    key: TypeId,
    under_way: u32,
    /// Sorted by [`queue_order`].
    waiting: VecDeque<TakenJob>,
}

pub(super) struct JobSlot {
    pub(super) job: Option<TakenJob>,
    pub(super) waker: Waker,
    flag: Arc<SlotWaker>,
}

struct Woken {
    slots: SpinLock<VecDeque<usize>>,
    worker: Waker,
}

struct SlotWaker {
    slot: usize,
    /// The slot is in `Woken::slots` or `JobSet::due`.
    is_listed: AtomicBool,
    woken: Arc<Woken>,
}

impl Wake for SlotWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.is_listed.swap(true, Ordering::AcqRel) {
            return;
        }
        let mut slots = self.woken.slots.lock();
        slots.push_back(self.slot);
        let is_first = slots.len() == 1;
        drop(slots);
        if is_first {
            self.woken.worker.wake_by_ref();
        }
    }
}

fn queue_order(seq: JobSeq) -> (bool, JobSeq) {
    (!seq.is_urgent(), seq)
}

pub(super) fn new_state_id() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) + 1
}

impl JobSet {
    pub(super) fn new(worker: &Waker) -> Box<Self> {
        Box::new(Self {
            groups: Vec::new(),
            slots: Vec::new(),
            free_slots: Vec::new(),
            woken: Arc::new(Woken { slots: SpinLock::default(), worker: worker.clone() }),
            due: VecDeque::new(),
            state_id: new_state_id(),
        })
    }

    #[inline]
    fn group(&mut self, key: fn() -> TypeId) -> &mut Group {
        let key = key();
        let index = self.groups.iter().position(|group| group.key == key).unwrap_or_else(|| {
            self.groups.push(Group { key, under_way: 0, waiting: VecDeque::new() });
            self.groups.len() - 1
        });
        &mut self.groups[index]
    }

    #[inline]
    pub(super) fn may_begin(&mut self, limit: Limit) -> bool {
        let group = self.group(limit.key);
        group.under_way < limit.most.get() && group.waiting.is_empty()
    }

    pub(super) fn add_waiting(&mut self, job: TakenJob) {
        let waiting = &mut self.group(job.limit.key).waiting;
        let is_before = |other: &TakenJob| queue_order(other.seq) < queue_order(job.seq);
        let index =
            if job.seq.is_urgent() { waiting.partition_point(is_before) } else { waiting.len() };
        waiting.insert(index, job);
    }

    /// The first waiting job whose limit lets it begin.
    #[inline]
    pub(super) fn next_to_begin(&mut self) -> Option<TakenJob> {
        let has_room = |group: &&mut Group| {
            group.waiting.front().is_some_and(|job| group.under_way < job.limit.most.get())
        };
        let waiting = &mut self.groups.iter_mut().find(has_room)?.waiting;
        let job = waiting.pop_front();
        if waiting.is_empty() {
            waiting.shrink_to(KEPT_WAITING);
        }
        job
    }

    pub(super) fn remove_waiting(&mut self, seq: JobSeq) -> Option<TakenJob> {
        self.groups.iter_mut().find_map(|Group { waiting, .. }| {
            waiting.remove(
                waiting.binary_search_by_key(&queue_order(seq), |job| queue_order(job.seq)).ok()?,
            )
        })
    }

    pub(super) fn drain_waiting(&mut self) -> impl Iterator<Item = TakenJob> {
        self.groups.iter_mut().flat_map(|group| group.waiting.drain(..))
    }

    /// Counts the job as under way, and gives its slot.
    #[inline]
    pub(super) fn begin(&mut self, job: TakenJob) -> usize {
        self.group(job.limit.key).under_way += 1;
        let slot = self.free_slots.pop().unwrap_or_else(|| self.add_slot());
        self.slots[slot].job.get_or_insert(job);
        slot
    }

    #[cold]
    fn add_slot(&mut self) -> usize {
        let (slot, is_listed) = (self.slots.len(), AtomicBool::new(false));
        let flag = Arc::new(SlotWaker { slot, is_listed, woken: self.woken.clone() });
        self.slots.push(JobSlot { job: None, waker: flag.clone().into(), flag });
        slot
    }

    #[inline]
    pub(super) fn slot(&mut self, slot: usize) -> &mut JobSlot {
        &mut self.slots[slot]
    }

    /// Takes a job that is under way out of its slot.
    #[inline]
    pub(super) fn end(&mut self, slot: usize) -> Option<TakenJob> {
        let key = self.slots[slot].job.as_ref()?.limit.key;
        self.group(key).under_way -= 1;
        self.free_slots.push(slot);
        self.slots[slot].job.take()
    }

    #[inline]
    pub(super) fn under_way(&self) -> usize {
        self.slots.len() - self.free_slots.len()
    }

    /// The slots whose jobs' numbers `match`.
    pub(super) fn find(&self, matches: impl Fn(JobSeq) -> bool) -> Vec<usize> {
        let has_match =
            |slot: &usize| self.slots[*slot].job.as_ref().is_some_and(|job| matches(job.seq));
        (0..self.slots.len()).filter(has_match).collect()
    }

    /// Makes the slots that have been woken due. Those that are woken later wait for the next call,
    /// so a job that keeps waking itself cannot keep the worker from its mailbox.
    #[inline]
    pub(super) fn collect_woken(&mut self) {
        let mut woken = self.woken.slots.lock();
        if self.due.is_empty() {
            std::mem::swap(&mut self.due, &mut woken);
        } else {
            self.due.append(&mut woken);
        }
    }

    #[inline]
    pub(super) fn has_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// The slot may be empty by now, or have another job, which an extra poll does not harm.
    #[inline]
    pub(super) fn next_due(&mut self) -> Option<usize> {
        let slot = self.due.pop_front()?;
        self.slots[slot].flag.is_listed.swap(false, Ordering::AcqRel);
        Some(slot)
    }
}

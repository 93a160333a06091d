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
    /// The index of the job's group.
    group: usize,
    flag: Arc<SlotWaker>,
}

struct Woken {
    slots: SpinLock<VecDeque<usize>>,
    /// Whether `slots` has any. It is written under that lock.
    any: AtomicBool,
    /// The worker will look at `slots` before it sleeps, and so needs no wake-up. It is cleared
    /// under that lock.
    is_awake: AtomicBool,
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
        self.woken.any.store(true, Ordering::Relaxed);
        let must_wake = slots.len() == 1 && !self.woken.is_awake.load(Ordering::Relaxed);
        drop(slots);
        if must_wake {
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
            woken: Arc::new(Woken {
                slots: SpinLock::default(),
                any: AtomicBool::new(false),
                is_awake: AtomicBool::new(false),
                worker: worker.clone(),
            }),
            due: VecDeque::new(),
            state_id: new_state_id(),
        })
    }

    #[inline]
    fn group_of(&mut self, limit: Limit) -> usize {
        let key = (limit.key)();
        self.groups.iter().position(|group| group.key == key).unwrap_or_else(|| {
            self.groups.push(Group { key, under_way: 0, waiting: VecDeque::new() });
            self.groups.len() - 1
        })
    }

    /// Counts a new job as under way and gives an empty slot for it, unless the job must wait.
    #[inline]
    pub(super) fn try_begin(&mut self, limit: Limit) -> Option<usize> {
        let index = self.group_of(limit);
        let group = &self.groups[index];
        (group.under_way < limit.most.get() && group.waiting.is_empty()).then(|| self.begin(index))
    }

    pub(super) fn add_waiting(&mut self, job: TakenJob) {
        let group = self.group_of(job.limit);
        let waiting = &mut self.groups[group].waiting;
        let is_before = |other: &TakenJob| queue_order(other.seq) < queue_order(job.seq);
        let index =
            if job.seq.is_urgent() { waiting.partition_point(is_before) } else { waiting.len() };
        waiting.insert(index, job);
    }

    /// Moves the first waiting job whose limit has room into a slot, and gives that slot.
    #[inline]
    pub(super) fn begin_waiting(&mut self) -> Option<usize> {
        let has_room = |group: &Group| {
            group.waiting.front().is_some_and(|job| group.under_way < job.limit.most.get())
        };
        let group = self.groups.iter().position(has_room)?;
        let slot = self.begin(group);
        let waiting = &mut self.groups[group].waiting;
        self.slots[slot].job = waiting.pop_front();
        if waiting.is_empty() {
            waiting.shrink_to(KEPT_WAITING);
        }
        Some(slot)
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

    #[inline]
    fn begin(&mut self, group: usize) -> usize {
        self.groups[group].under_way += 1;
        let slot = self.free_slots.pop().unwrap_or_else(|| self.add_slot());
        self.slots[slot].group = group;
        slot
    }

    #[cold]
    fn add_slot(&mut self) -> usize {
        let (slot, is_listed) = (self.slots.len(), AtomicBool::new(false));
        let flag = Arc::new(SlotWaker { slot, is_listed, woken: self.woken.clone() });
        self.slots.push(JobSlot { job: None, waker: flag.clone().into(), group: 0, flag });
        slot
    }

    #[inline]
    pub(super) fn slot(&mut self, slot: usize) -> &mut JobSlot {
        &mut self.slots[slot]
    }

    /// Counts the job in `slot` as ended. The caller must empty the slot.
    #[inline]
    pub(super) fn end(&mut self, slot: usize) {
        self.groups[self.slots[slot].group].under_way -= 1;
        self.free_slots.push(slot);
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
        self.woken.is_awake.store(true, Ordering::Relaxed);
        if !self.woken.any.load(Ordering::Relaxed) {
            return;
        }
        let mut woken = self.woken.slots.lock();
        self.woken.any.store(false, Ordering::Relaxed);
        if self.due.is_empty() {
            std::mem::swap(&mut self.due, &mut woken);
        } else {
            self.due.append(&mut woken);
        }
    }

    /// Has later wake-ups reach the worker again. Says whether any job is yet to be polled.
    #[inline]
    pub(super) fn prepare_to_sleep(&self) -> bool {
        let woken = self.woken.slots.lock();
        self.woken.is_awake.store(false, Ordering::Relaxed);
        !woken.is_empty() || !self.due.is_empty()
    }

    /// The slot may be empty by now, or have another job, which an extra poll does not harm.
    #[inline]
    pub(super) fn next_due(&mut self) -> Option<usize> {
        let slot = self.due.pop_front()?;
        self.slots[slot].flag.is_listed.swap(false, Ordering::AcqRel);
        Some(slot)
    }
}

//! The mailbox's state, and how a sender adds a job to it.

use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::mem::{self, ManuallyDrop};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::task::Waker;
use std::{iter, ops};

use super::reservations::Reservations;
use super::waitlist::Waitlist;
use crate::error::Error;
use crate::loom::{AtomicU16, AtomicU32, AtomicU64, AtomicUsize, Mutex, MutexGuard};

/// Senders write `queue` for every job, and the worker writes the last three fields. The order of
/// the fields keeps the two on different cache lines without padding.
#[repr(C)]
pub(crate) struct Mailbox<T> {
    pub(super) queue: Mutex<Queue<T>>,
    /// The worker's waker, which never changes. It is called after the lock is released.
    pub(super) waker: OnceLock<Waker>,
    /// Strong handles. The mailbox drains when the last one is dropped.
    pub(super) handles: AtomicUsize,
    /// Bits of [`Signal`]. Written under the lock; the worker reads them without it.
    signals: AtomicU16,
    /// How many concurrent jobs have begun and not ended. Only the worker writes it.
    pub(super) under_way: AtomicU32,
    /// How many normal jobs the worker has taken.
    pub(super) taken: AtomicU64,
    /// The [`JobSeq`] of what the worker is running.
    pub(super) running: AtomicU64,
    /// How many jobs have run to their end.
    pub(super) finished: AtomicU64,
}

#[repr(C)]
pub(super) struct Queue<T> {
    pub(super) phase: Phase,
    /// The worker found nothing to do and must be woken by the next push.
    pub(super) parked: bool,
    /// `jobs` holds a job that its sender may withdraw.
    pub(super) revocable: bool,
    /// Places in use: queued, reserved, or granted to a waiter. The count still includes the jobs
    /// taken since `seen`, so that a sender reads `taken` only when the mailbox looks full.
    pub(super) used: usize,
    pub(super) capacity: usize,
    /// How many normal jobs were ever pushed.
    pub(super) pushed: u64,
    /// Normal jobs that are not yet in the worker's batch. All are `Some`: the `Option` lets the
    /// worker empty a slot once this buffer has become its batch.
    pub(super) jobs: Vec<Option<T>>,
    /// `taken` as of the last correction of `used`.
    seen: u64,
    pub(super) cold: Option<Box<ColdState<T>>>,
}

/// The fields that most mailboxes never need, allocated on first use.
pub(super) struct ColdState<T> {
    /// Urgent jobs are taken one at a time, under the lock.
    pub(super) urgent: VecDeque<T>,
    pub(super) urgent_pushed: u64,
    pub(super) waitlist: Waitlist,
    pub(super) reservations: Reservations,
    /// Queued jobs that must not run, with the error for those whose sender does not know yet.
    pub(super) withdrawn: BTreeMap<JobSeq, Option<Error>>,
    /// The running job, if its sender has cancelled it.
    pub(super) cancelled: Option<JobSeq>,
    /// Where a thread worker's batch ends, as a count like `pushed`. The jobs of that batch cannot
    /// be evicted until the running one has returned.
    pub(super) blocking_batch_end: u64,
    pub(super) in_place: InPlaceSlot,
    /// Concurrent jobs that the worker has taken, and that keep their places until they begin.
    /// One that was withdrawn has the reason.
    pub(super) held: BTreeMap<JobSeq, Option<EvictReason>>,
    /// Jobs that were cancelled or withdrawn after they were taken, and that may be concurrent.
    pub(super) cancelled_concurrent: Vec<JobSeq>,
    /// Tasks that wait for the worker to have nothing to do.
    pub(super) idle_watchers: Vec<Waker>,
}

/// The state of an `in_place` worker, with everything else that a caller needs to run a job.
pub(crate) type ErasedState = Box<dyn Any + Send>;

#[derive(Default)]
pub(super) struct InPlaceSlot {
    pub(super) state: Option<ErasedState>,
    /// The worker tried to reclaim the state while a caller had it.
    pub(super) wanted: bool,
    pub(super) checkouts: u64,
}

/// Whose jobs the mailbox accepts. It only moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Open,
    /// The hive is shutting down: only jobs that workers send.
    WorkersOnly,
    /// Only outputs that have a reservation. The worker ends when it has run them and the queue.
    Draining,
    /// No jobs, and the queued jobs are evicted.
    Stopping,
    /// As `Stopping`, and the worker has ended.
    Ended,
}

/// Reasons for the worker to take the lock before its next job. Any of them can be raised together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Signal(u16);

impl Signal {
    pub(super) const NONE: Self = Self(0);
    /// `ColdState::urgent` is not empty.
    pub(super) const URGENT: Self = Self(1);
    /// `ColdState::waitlist` is not empty.
    pub(super) const WAITERS: Self = Self(1 << 1);
    /// `ColdState::withdrawn` is not empty.
    pub(super) const WITHDRAWN: Self = Self(1 << 2);
    /// `ColdState::cancelled` is set.
    pub(super) const CANCELLED: Self = Self(1 << 3);
    /// Take no more jobs, ever. This signal is never lowered.
    pub(crate) const STOP: Self = Self(1 << 4);
    /// End this state after the running job, as the actor itself asked.
    pub(crate) const QUIT: Self = Self(1 << 5);
    /// End this state after the running job, as its supervisor asked.
    pub(crate) const RESTART: Self = Self(1 << 6);
    /// Drop the running job or hook at its next await. Lowered before the stop hook begins.
    pub(crate) const ABORT_JOB: Self = Self(1 << 7);
    /// As `ABORT_JOB`, but never lowered, so the stop hook gets no further than its first await.
    pub(crate) const ABORT_ALL: Self = Self(1 << 8);
    /// `ColdState::cancelled_concurrent` is not empty.
    pub(super) const CANCELLED_CONCURRENT: Self = Self(1 << 9);

    #[inline]
    pub(crate) fn has(self, any_of: Self) -> bool {
        self.0 & any_of.0 != 0
    }
}

impl ops::BitOr for Signal {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Priority {
    Normal = 1,
    Urgent = 2,
}

/// Why a queued job will never run.
pub(crate) enum EvictReason {
    Terminated,
    Withdrawn(Option<Error>),
}

/// Identifies one thing that a worker runs, within that worker's life: a serial number above two
/// bits for the [`Priority`]. Both bits are set for what was never queued, such as a hook.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct JobSeq(pub(super) u64);

impl JobSeq {
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(super) fn new(priority: Priority, serial: u64) -> Self {
        Self(serial << 2 | priority as u64)
    }

    pub(super) fn non_job(serial: u32) -> Self {
        Self(u64::from(serial) << 2 | 3)
    }

    /// Counted down from the top, so that the number never equals that of a `non_job`.
    pub(super) fn in_place(serial: u64) -> Self {
        Self(!(serial << 2))
    }

    pub(super) fn serial(self) -> u64 {
        self.0 >> 2
    }

    pub(crate) fn is_urgent(self) -> bool {
        self.0 & 3 == Priority::Urgent as u64
    }
}

/// What the mailbox needs to know about a sender.
#[derive(Clone, Copy)]
pub(crate) struct Admission {
    /// Whether the sender is a worker. Called only while the hive shuts down.
    pub(crate) is_worker: fn() -> bool,
    /// The sender was granted a place, or is not bound by the capacity.
    pub(crate) bypass_capacity: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TrySendError {
    Full,
    Closed,
}

/// The mailbox's lock, with the right to push one job. A sender moves its input only once it has
/// this guard, so a refused input can be handed back.
pub(crate) struct PushGuard<'a, T> {
    pub(super) mailbox: &'a Mailbox<T>,
    pub(super) queue: MutexGuard<'a, Queue<T>>,
}

/// Wake-ups that are collected under the lock and made after it is released.
#[derive(Default)]
pub(super) struct WakeList {
    pub(super) worker: bool,
    /// There is seldom more than one other waker, and the first needs no allocation.
    others: Option<(Waker, Vec<Waker>)>,
}

impl WakeList {
    pub(super) fn add(&mut self, waker: Waker) {
        match &mut self.others {
            Some((_, rest)) => rest.push(waker),
            None => self.others = Some((waker, Vec::new())),
        }
    }

    fn wake_others(self) {
        if let Some((first, rest)) = self.others {
            first.wake();
            rest.into_iter().for_each(Waker::wake);
        }
    }
}

impl<T> Mailbox<T> {
    /// An open mailbox with one handle.
    #[inline]
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            queue: Mutex::new(Queue {
                phase: Phase::Open,
                parked: false,
                revocable: false,
                used: 0,
                capacity,
                pushed: 0,
                jobs: Vec::new(),
                seen: 0,
                cold: None,
            }),
            waker: OnceLock::new(),
            handles: AtomicUsize::new(1),
            signals: AtomicU16::new(0),
            under_way: AtomicU32::new(0),
            taken: AtomicU64::new(0),
            running: AtomicU64::new(JobSeq::NONE.0),
            finished: AtomicU64::new(0),
        }
    }

    /// Takes a place for one job.
    #[inline(always)]
    pub(crate) fn admit(&self, admission: Admission) -> Result<PushGuard<'_, T>, TrySendError> {
        let mut queue = self.queue.lock();
        if queue.phase != Phase::Open || queue.used >= queue.capacity {
            self.admit_slow(&mut queue, admission)?;
        }
        queue.used += 1;
        Ok(PushGuard { mailbox: self, queue })
    }

    #[cold]
    fn admit_slow(&self, queue: &mut Queue<T>, admission: Admission) -> Result<(), TrySendError> {
        match queue.phase {
            Phase::Open => {}
            Phase::WorkersOnly if (admission.is_worker)() => {}
            _ => return Err(TrySendError::Closed),
        }
        // While there are waiters, free places belong to them, and the worker hands those out.
        if !self.signals().has(Signal::WAITERS) {
            self.recount(queue);
        }
        let has_room = admission.bypass_capacity || queue.used < queue.capacity;
        if has_room { Ok(()) } else { Err(TrySendError::Full) }
    }

    /// Runs `change` under the lock, and then makes the wake-ups that it asked for.
    #[inline]
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut Queue<T>, &mut WakeList) -> R) -> R {
        let mut wakes = WakeList::default();
        let result = change(&mut self.queue.lock(), &mut wakes);
        if wakes.worker {
            self.wake_worker();
        }
        if wakes.others.is_some() {
            wakes.wake_others();
        }
        result
    }

    #[inline]
    pub(crate) fn wake_worker(&self) {
        // A worker without a waker has yet to take the lock, and will see the change when it does.
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }

    #[inline]
    pub(crate) fn signals(&self) -> Signal {
        Signal(self.signals.load(Relaxed))
    }

    /// Raises or lowers `signal`. `_locked` is proof that the lock is held.
    pub(super) fn set(&self, _locked: &Queue<T>, signal: Signal, raised: bool) {
        let before = self.signals().0;
        let after = if raised { before | signal.0 } else { before & !signal.0 };
        if after != before {
            self.signals.store(after, Relaxed);
        }
    }

    /// Brings `used` up to date.
    #[inline]
    fn recount(&self, queue: &mut Queue<T>) {
        let taken = self.taken.load(Acquire);
        queue.used -= (taken - mem::replace(&mut queue.seen, taken)) as usize;
    }

    /// Grants free places to the waiters.
    #[inline]
    pub(super) fn wake_waiters(&self, queue: &mut Queue<T>, wakes: &mut WakeList) {
        self.recount(queue);
        if self.signals().has(Signal::WAITERS) {
            self.grant_places(queue, wakes);
        }
    }

    fn grant_places(&self, queue: &mut Queue<T>, wakes: &mut WakeList) {
        while let Some(waker) = queue.pop_waiter() {
            queue.used += 1;
            wakes.add(waker);
        }
        let any_left = !queue.cold().waitlist.is_empty();
        self.set(queue, Signal::WAITERS, any_left);
    }
}

impl<T> PushGuard<'_, T> {
    /// `revocable` says that the job may be withdrawn. `job` is called once its slot exists, so
    /// that its result can be written straight into the slot, and `complete` may then add to it.
    #[inline(always)]
    pub(crate) fn push(
        self,
        priority: Priority,
        revocable: bool,
        job: impl FnOnce() -> T,
        complete: impl FnOnce(&mut T),
    ) -> JobSeq {
        let Self { mailbox, mut queue } = self;
        // Growing does not unwind short of an overflow, and being ready for an unwind would force
        // the job out of its registers. So would `Vec::push`, if it is not inlined.
        let job = ManuallyDrop::new(job);
        while queue.jobs.len() == queue.jobs.capacity() {
            queue.grow();
        }
        queue.jobs.extend(iter::once(job).map(|job| Some(ManuallyDrop::into_inner(job)())));
        if let Some(Some(job)) = queue.jobs.last_mut() {
            complete(job);
        }
        let seq = if priority == Priority::Normal {
            queue.revocable |= revocable;
            queue.pushed += 1;
            JobSeq::new(priority, queue.pushed - 1)
        } else {
            mailbox.set(&queue, Signal::URGENT, true);
            queue.make_last_urgent()
        };
        let parked = mem::take(&mut queue.parked);
        drop(queue);
        if parked {
            mailbox.wake_worker();
        }
        seq
    }
}

impl<T> Queue<T> {
    #[cold]
    fn grow(&mut self) {
        // Most workers never have two jobs waiting.
        if self.jobs.capacity() == 0 { self.jobs.reserve_exact(1) } else { self.jobs.reserve(1) }
    }

    #[cold]
    fn make_last_urgent(&mut self) -> JobSeq {
        let job = self.jobs.pop().flatten();
        let cold = self.cold();
        cold.urgent.extend(job);
        cold.urgent_pushed += 1;
        JobSeq::new(Priority::Urgent, cold.urgent_pushed - 1)
    }

    fn pop_waiter(&mut self) -> Option<Waker> {
        let cold = self.cold.as_mut()?;
        if self.used < self.capacity || self.phase >= Phase::Draining {
            cold.waitlist.pop_first()
        } else if self.used == cold.reservations.total {
            // Every place is reserved, and the jobs that will fill them may be queued behind the
            // very job that waits here. Going one job over the capacity is better than that hang.
            cold.waitlist.pop_first_worker()
        } else {
            None
        }
    }

    #[inline]
    pub(super) fn cold(&mut self) -> &mut ColdState<T> {
        self.cold.get_or_insert_with(ColdState::new)
    }

    pub(super) fn has_reservations(&self) -> bool {
        self.cold.as_ref().is_some_and(|cold| cold.reservations.total > 0)
    }

    #[inline]
    pub(super) fn wake_idle_watchers(&mut self, wakes: &mut WakeList) {
        if let Some(cold) = self.cold.as_mut().filter(|cold| !cold.idle_watchers.is_empty()) {
            cold.idle_watchers.drain(..).for_each(|waker| wakes.add(waker));
        }
    }
}

impl<T> ColdState<T> {
    #[cold]
    fn new() -> Box<Self> {
        Box::new(Self {
            urgent: VecDeque::new(),
            urgent_pushed: 0,
            waitlist: Waitlist::default(),
            reservations: Reservations::default(),
            withdrawn: BTreeMap::new(),
            cancelled: None,
            blocking_batch_end: 0,
            in_place: InPlaceSlot::default(),
            held: BTreeMap::new(),
            cancelled_concurrent: Vec::new(),
            idle_watchers: Vec::new(),
        })
    }

    pub(super) fn urgent_taken(&self) -> u64 {
        self.urgent_pushed - self.urgent.len() as u64
    }
}

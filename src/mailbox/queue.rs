//! The mailbox's state, and the meaning of every flag and counter in it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;
use std::{mem, ops};

use super::feeders::Feeders;
use super::loan::Loans;
use super::primitives::{AtomicU16, AtomicU64, AtomicUsize, Mutex};
use super::room::Line;
use crate::error::Error;

/// Senders write `queue` for every job, and the worker writes `taken` and `running`. The order of
/// the fields keeps them on different cache lines without padding.
#[repr(C)]
pub(crate) struct Mailbox<T> {
    pub(super) queue: Mutex<Queue<T>>,
    /// The worker's waker, which never changes. It is called after the lock is released.
    pub(super) waker: OnceLock<Waker>,
    /// Strong handles. The mailbox drains when the last one goes.
    pub(super) handles: AtomicUsize,
    /// Bits of [`Signal`]. Written under the lock; the worker reads them without it.
    signals: AtomicU16,
    /// How many ordinary jobs the worker has taken. Only the worker writes it.
    pub(super) taken: AtomicU64,
    /// The [`Ticket`] of what the worker is running. Only the worker writes it.
    pub(super) running: AtomicU64,
}

#[repr(C)]
pub(super) struct Queue<T> {
    pub(super) phase: Phase,
    /// The worker found nothing to do and must be woken by the next push.
    pub(super) parked: bool,
    /// `jobs` holds one that its sender may withdraw.
    pub(super) revocable: bool,
    /// Places in use: queued, reserved, or granted to a sender in line. It runs high by the jobs
    /// taken since `seen`, so that a sender reads `taken` only when the mailbox looks full.
    pub(super) used: usize,
    pub(super) capacity: usize,
    /// How many ordinary jobs were ever pushed.
    pub(super) pushed: u64,
    /// Ordinary jobs that are not yet in the worker's batch.
    pub(super) jobs: Vec<T>,
    /// `taken` as of the last correction of `used`.
    pub(super) seen: u64,
    /// Places kept for outputs that other jobs will forward here.
    pub(super) reserved: usize,
    pub(super) rare: Option<Box<Rare<T>>>,
    /// Where the batch of a worker whose jobs may block ends, as a count like `pushed`. A halt
    /// fails those jobs only once the running one has returned.
    pub(super) blocking_batch_end: u64,
}

/// What most mailboxes never need.
pub(super) struct Rare<T> {
    /// Urgent jobs are taken one at a time, under the lock.
    pub(super) urgent: VecDeque<T>,
    pub(super) urgent_pushed: u64,
    pub(super) line: Line,
    /// Queued jobs that must not run, with the error for those whose sender does not know yet.
    pub(super) withdrawn: BTreeMap<Ticket, Option<Error>>,
    /// The running job that its sender wants stopped.
    pub(super) interrupted: Option<Ticket>,
    pub(super) feeders: Feeders,
    pub(super) loans: Loans,
    /// Those who wait for the worker to have nothing to do.
    pub(super) idle_watchers: Vec<Waker>,
}

/// Whom the mailbox admits. It only goes down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Open,
    /// The hive is shutting down: only jobs that workers send.
    Inward,
    /// Only outputs that hold a place. The worker ends when it has run them and the queue.
    Draining,
    /// Nobody. What is queued will fail.
    Halted,
    /// As `Halted`, and the worker is gone.
    Ended,
}

/// Reasons for the worker to leave its fast path. Any of them can be up together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Signal(u16);

impl Signal {
    /// `Rare::urgent` is not empty.
    pub(super) const URGENT: Self = Self(1);
    /// `Rare::line` is not empty.
    pub(super) const LINE: Self = Self(1 << 1);
    /// `Rare::withdrawn` is not empty.
    pub(super) const WITHDRAWN: Self = Self(1 << 2);
    /// `Rare::interrupted` is set.
    pub(super) const INTERRUPT: Self = Self(1 << 3);
    /// Take no more jobs, ever. It stays up.
    pub(crate) const HALT: Self = Self(1 << 4);
    /// End this state after the running job, as the worker itself asked.
    pub(crate) const QUIT: Self = Self(1 << 5);
    /// End this state after the running job, as its supervisor asked.
    pub(crate) const RECYCLE: Self = Self(1 << 6);
    /// Drop the running job or hook at its next await. Lowered before the stop hook begins.
    pub(crate) const CUT: Self = Self(1 << 7);
    /// As `CUT`, but it stays up, so the stop hook gets no further than its first await.
    pub(crate) const KILL: Self = Self(1 << 8);

    #[inline]
    pub(crate) fn has(self, any_of: Self) -> bool {
        self.0 & any_of.0 != 0
    }

    #[inline]
    pub(super) fn is_none(self) -> bool {
        self.0 == 0
    }
}

impl ops::BitOr for Signal {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Ordinary = 1,
    Urgent = 2,
}

/// Names one thing that a worker runs, in that worker's whole life: a serial number above two bits
/// for the [`Lane`]. Both bits are set for what is not a job, such as a hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(pub(super) u64);

impl Ticket {
    pub(crate) const NONE: Self = Self(0);

    #[inline]
    pub(super) fn new(lane: Lane, serial: u64) -> Self {
        Self(serial << 2 | lane as u64)
    }

    pub(super) fn aside(serial: u32) -> Self {
        Self(u64::from(serial) << 2 | 3)
    }

    /// A job that runs in place, counted down from the other end.
    pub(super) fn loan(serial: u64) -> Self {
        Self(!(serial << 2))
    }
}

/// Wake-ups that a change owes, made once the lock is released.
#[derive(Default)]
pub(super) struct Wakes {
    pub(super) worker: bool,
    /// There is seldom more than one, and that one needs no allocation.
    others: Option<(Waker, Vec<Waker>)>,
}

impl Wakes {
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
                reserved: 0,
                rare: None,
                blocking_batch_end: 0,
            }),
            waker: OnceLock::new(),
            handles: AtomicUsize::new(1),
            signals: AtomicU16::new(0),
            taken: AtomicU64::new(0),
            running: AtomicU64::new(Ticket::NONE.0),
        }
    }

    #[inline]
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut Queue<T>, &mut Wakes) -> R) -> R {
        let mut wakes = Wakes::default();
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
    pub(super) fn wake_worker(&self) {
        // A worker without a waker has yet to take the lock, and will see the change when it does.
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }

    #[inline]
    pub(crate) fn signals(&self) -> Signal {
        Signal(self.signals.load(Relaxed))
    }

    /// Takes the queue as proof that the lock is held.
    pub(super) fn set(&self, _locked: &Queue<T>, signal: Signal, up: bool) {
        let before = self.signals().0;
        let after = if up { before | signal.0 } else { before & !signal.0 };
        if after != before {
            self.signals.store(after, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn running(&self) -> Ticket {
        Ticket(self.running.load(Acquire))
    }

    /// For the worker: what it was running has ended.
    #[inline]
    pub(crate) fn end_run(&self) {
        self.running.store(Ticket::NONE.0, Release);
    }

    /// Brings `used` up to date.
    #[inline]
    pub(super) fn recount(&self, queue: &mut Queue<T>) {
        let taken = self.taken.load(Acquire);
        queue.used -= (taken - mem::replace(&mut queue.seen, taken)) as usize;
    }

    /// Whether no ordinary job is queued before this one. It is only a hint.
    pub(crate) fn is_at_the_front(&self, ticket: Ticket) -> bool {
        ticket.0 >> 2 <= self.taken.load(Relaxed)
    }

    pub(super) fn is_queued(&self, queue: &Queue<T>, ticket: Ticket) -> bool {
        let taken = match &queue.rare {
            Some(rare) if ticket.0 & 3 == Lane::Urgent as u64 => rare.urgent_taken(),
            _ => self.taken.load(Acquire),
        };
        ticket.0 >> 2 >= taken
    }
}

impl<T> Queue<T> {
    /// Whether a halt fails this queued job without waiting for the running one.
    pub(super) fn is_within_reach(&self, ticket: Ticket) -> bool {
        ticket.0 & 3 == Lane::Urgent as u64 || ticket.0 >> 2 >= self.blocking_batch_end
    }

    #[inline]
    pub(super) fn rare(&mut self) -> &mut Rare<T> {
        self.rare.get_or_insert_with(Self::new_rare)
    }

    #[cold]
    fn new_rare() -> Box<Rare<T>> {
        Box::new(Rare {
            urgent: VecDeque::new(),
            urgent_pushed: 0,
            line: Line::default(),
            withdrawn: BTreeMap::new(),
            interrupted: None,
            feeders: Feeders::default(),
            loans: Loans::default(),
            idle_watchers: Vec::new(),
        })
    }

    pub(super) fn sent(&self) -> u64 {
        self.pushed + self.rare.as_ref().map_or(0, |rare| rare.urgent_pushed + rare.loans.made)
    }

    pub(super) fn unpark(&mut self, wakes: &mut Wakes) {
        wakes.worker |= mem::take(&mut self.parked);
    }

    #[inline]
    pub(super) fn announce_idle(&mut self, wakes: &mut Wakes) {
        if let Some(rare) = &mut self.rare {
            rare.idle_watchers.drain(..).for_each(|waker| wakes.add(waker));
        }
    }
}

impl<T> Rare<T> {
    pub(super) fn urgent_taken(&self) -> u64 {
        self.urgent_pushed - self.urgent.len() as u64
    }
}

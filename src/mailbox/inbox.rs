//! The worker's side: taking jobs, a batch at a time.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::task::Waker;

use super::primitives::fence;
use super::queue::{Lane, Mailbox, Phase, Queue, Signal, Ticket, Wakes};
use crate::error::Error;

/// An idle worker keeps buffers of up to this many jobs, which is what a task sends before tokio
/// makes it yield, and frees larger ones.
const KEPT_SLOTS: usize = 128;

pub(crate) struct Inbox<T> {
    /// A job runs where it lies, at the front, since moving it would cost more than running it.
    batch: VecDeque<T>,
    /// The front of `batch` has been taken, and is not yet disposed of.
    holding: bool,
    /// Counts the things other than jobs that have been run.
    asides: u32,
    /// Jobs may block, so a line that forms as one begins must be seen then, not after it.
    may_block: bool,
    /// Taking a job of this batch needs a fence.
    fenced: bool,
    /// The last job was taken under the lock.
    locked: bool,
}

pub(crate) enum Next {
    /// The inbox holds a job, which is marked as running.
    Job,
    /// The inbox holds a job that must not run; see [`Mailbox::withdraw`].
    Withdrawn(Option<Error>),
    /// Nothing to do. The worker will be woken when there is.
    Parked,
    /// The mailbox is closed and empty.
    Drained,
    /// `HALT`, `QUIT` or `RECYCLE` is up.
    Signalled,
}

/// What a job that is thrown out of a halted mailbox is owed.
pub(crate) enum Fate {
    Terminated,
    Withdrawn(Option<Error>),
}

impl<T> Inbox<T> {
    pub(crate) fn new(may_block: bool) -> Self {
        Self {
            batch: VecDeque::new(),
            holding: false,
            asides: 0,
            may_block,
            fenced: false,
            locked: false,
        }
    }

    /// The job that it held before must have been released.
    #[inline(always)]
    pub(crate) fn next(&mut self, mailbox: &Mailbox<T>) -> Next {
        self.locked = !mailbox.signals().is_none() || self.batch.is_empty();
        if self.locked {
            return mailbox.change(|queue, wakes| self.next_locked(mailbox, queue, wakes));
        }
        self.holding = true;
        let ticket = mailbox.take_ordinary();
        if self.fenced {
            fence(SeqCst);
        }
        if mailbox.signals().is_none() {
            return Next::Job;
        }
        mailbox.change(|queue, wakes| mailbox.clear(queue, wakes, ticket))
    }

    /// Whether the worker may have missed a line that formed as it took its job.
    pub(crate) fn may_have_missed_a_line(&self) -> bool {
        !self.locked && !self.fenced
    }

    #[inline(always)]
    pub(crate) fn held(&mut self) -> Option<&mut T> {
        self.batch.front_mut().filter(|_| self.holding)
    }

    #[inline(always)]
    pub(crate) fn release(&mut self) -> Option<T> {
        if mem::take(&mut self.holding) { self.batch.pop_front() } else { None }
    }

    #[inline(always)]
    fn next_locked(
        &mut self,
        mailbox: &Mailbox<T>,
        queue: &mut Queue<T>,
        wakes: &mut Wakes,
    ) -> Next {
        queue.parked = false;
        let signals = mailbox.signals();
        if signals.has(Signal::HALT | Signal::QUIT | Signal::RECYCLE) {
            return Next::Signalled;
        }
        if signals.has(Signal::INTERRUPT) {
            queue.rare().interrupted = None;
            mailbox.set(queue, Signal::INTERRUPT, false);
        }
        if signals.has(Signal::URGENT)
            && let Some((job, ticket)) = mailbox.take_urgent(queue)
        {
            self.batch.push_front(job);
            self.holding = true;
            return mailbox.clear(queue, wakes, ticket);
        }
        if self.batch.is_empty() && !queue.jobs.is_empty() {
            // Neither conversion copies or allocates.
            let empty = mem::take(&mut self.batch).into();
            self.batch = mem::replace(&mut queue.jobs, empty).into();
            self.fenced = mem::take(&mut queue.revocable) || self.may_block;
            if self.may_block {
                queue.blocking_batch_end = queue.pushed;
            }
        }
        if !self.batch.is_empty() {
            self.holding = true;
            return mailbox.clear(queue, wakes, mailbox.take_ordinary());
        }
        if queue.phase >= Phase::Draining && queue.reserved == 0 {
            return Next::Drained;
        }
        mailbox.serve_line(queue, wakes);
        trim(&mut self.batch);
        if queue.jobs.capacity() > KEPT_SLOTS {
            queue.jobs = Vec::new();
        }
        queue.parked = true;
        queue.announce_idle(wakes);
        Next::Parked
    }

    /// Marks something that is not a job as running.
    pub(crate) fn begin_aside(&mut self, mailbox: &Mailbox<T>) {
        self.asides = self.asides.wrapping_add(1);
        mailbox.running.store(Ticket::aside(self.asides).0, Release);
    }

    /// Throws every job but the one that it holds out of a halted mailbox.
    pub(crate) fn evict(&mut self, mailbox: &Mailbox<T>, mut each: impl FnMut(T, Fate)) {
        if self.may_block {
            mailbox.queue.lock().blocking_batch_end = 0;
        }
        let first = mailbox.taken.load(Relaxed);
        let rest = self.batch.split_off(self.holding.into());
        mailbox.throw_out(Lane::Ordinary, first, rest, &mut each);
        mailbox.evict(each);
    }
}

impl<T> Mailbox<T> {
    /// Sets the waker that wakes the worker from now on.
    pub(crate) fn attach(&self, waker: &Waker) {
        self.waker.get_or_init(|| waker.clone());
    }

    /// Throws out of a halted mailbox the jobs that are not in the worker's batch.
    pub(crate) fn evict(&self, mut each: impl FnMut(T, Fate)) {
        let mut queue = self.queue.lock();
        let jobs = VecDeque::from(mem::take(&mut queue.jobs));
        let first = queue.pushed - jobs.len() as u64;
        let urgent =
            queue.rare.as_mut().map(|rare| (rare.urgent_taken(), mem::take(&mut rare.urgent)));
        drop(queue);
        self.throw_out(Lane::Ordinary, first, jobs, &mut each);
        if let Some((first, jobs)) = urgent {
            self.throw_out(Lane::Urgent, first, jobs, &mut each);
        }
    }

    fn throw_out(&self, lane: Lane, first: u64, jobs: VecDeque<T>, each: &mut impl FnMut(T, Fate)) {
        for (serial, job) in (first..).zip(jobs) {
            let withdrawal = self.withdrawal(&mut self.queue.lock(), Ticket::new(lane, serial));
            each(job, withdrawal.map_or(Fate::Terminated, Fate::Withdrawn));
        }
    }

    #[inline]
    fn take_ordinary(&self) -> Ticket {
        let serial = self.taken.load(Relaxed);
        let ticket = Ticket::new(Lane::Ordinary, serial);
        self.running.store(ticket.0, Release);
        self.taken.store(serial + 1, Release);
        ticket
    }

    #[inline(never)]
    fn take_urgent(&self, queue: &mut Queue<T>) -> Option<(T, Ticket)> {
        let rare = queue.rare();
        let ticket = Ticket::new(Lane::Urgent, rare.urgent_taken());
        let job = rare.urgent.pop_front()?;
        if rare.urgent.is_empty() {
            trim(&mut rare.urgent);
            self.set(queue, Signal::URGENT, false);
        }
        queue.used -= 1;
        self.running.store(ticket.0, Release);
        Some((job, ticket))
    }

    /// Passes on the place of a job that was just taken, and clears the job to run.
    #[inline(always)]
    fn clear(&self, queue: &mut Queue<T>, wakes: &mut Wakes, ticket: Ticket) -> Next {
        self.serve_line(queue, wakes);
        if !self.signals().has(Signal::WITHDRAWN) {
            return Next::Job;
        }
        self.withdrawal(queue, ticket).map_or(Next::Job, Next::Withdrawn)
    }

    #[cold]
    fn withdrawal(&self, queue: &mut Queue<T>, ticket: Ticket) -> Option<Option<Error>> {
        if !self.signals().has(Signal::WITHDRAWN) {
            return None;
        }
        let withdrawn = &mut queue.rare().withdrawn;
        let reason = withdrawn.remove(&ticket);
        let any = !withdrawn.is_empty();
        self.set(queue, Signal::WITHDRAWN, any);
        reason
    }
}

#[inline]
fn trim<T>(empty: &mut VecDeque<T>) {
    if empty.capacity() > KEPT_SLOTS {
        *empty = VecDeque::new();
    }
}

//! The worker's side of the mailbox: taking jobs, a batch at a time.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::task::Waker;

use super::queue::{EvictReason, JobSeq, Mailbox, Phase, Priority, Queue, Signal, WakeList};
use crate::error::Error;
use crate::loom::fence;

/// An idle worker keeps buffers of up to this many jobs, which is what a task sends before tokio
/// makes it yield, and frees larger ones.
const KEPT_SLOTS: usize = 128;

pub(crate) struct Receiver<T> {
    /// A job runs from its slot, since moving it would cost more than running it. The slots before
    /// `unread` are empty, except that the last of them may hold the running job.
    batch: Vec<Option<T>>,
    unread: usize,
    /// How many things other than jobs have run.
    non_jobs: u32,
    /// The worker is on a thread, where jobs may block. A waiter that arrives as a job begins must
    /// then be seen before that job, not after it.
    may_block: bool,
    /// Taking a job of this batch needs a fence.
    fenced: bool,
    /// The last job was taken under the lock.
    locked: bool,
}

pub(crate) enum Next {
    /// The receiver holds a job, which is marked as running.
    Job,
    /// The receiver holds a job that must not run; see [`Mailbox::withdraw`].
    Withdrawn(Option<Error>),
    /// There is nothing to do. The worker will be woken when there is.
    Parked,
    /// The mailbox is closed and empty.
    Drained,
    /// `STOP`, `QUIT` or `RESTART` is raised.
    Signalled,
}

impl<T> Receiver<T> {
    #[inline]
    pub(crate) fn new(may_block: bool) -> Self {
        Self { batch: Vec::new(), unread: 0, non_jobs: 0, may_block, fenced: false, locked: false }
    }

    /// Takes the next job. The previous job must have been released.
    #[inline(always)]
    pub(crate) fn next(&mut self, mailbox: &Mailbox<T>) -> Next {
        if mailbox.signals() != Signal::NONE || self.is_at_the_end() {
            self.locked = true;
            return mailbox.change(|queue, wakes| self.next_locked(mailbox, queue, wakes));
        }
        self.locked = false;
        self.unread += 1;
        let seq = mailbox.take_normal();
        if self.fenced {
            fence(SeqCst);
        }
        if mailbox.signals() == Signal::NONE {
            return Next::Job;
        }
        mailbox.change(|queue, wakes| mailbox.finish_dequeue(queue, wakes, seq))
    }

    /// Whether the worker may have missed a waiter that arrived as it took its job.
    #[inline]
    pub(crate) fn may_have_missed_a_waiter(&self) -> bool {
        !self.locked && !self.fenced
    }

    /// The slot of the last job that was taken. Taking the job out of it releases the job.
    #[inline(always)]
    pub(crate) fn slot(&mut self) -> Option<&mut Option<T>> {
        self.batch.get_mut(self.unread.wrapping_sub(1))
    }

    #[inline(always)]
    pub(crate) fn held(&mut self) -> Option<&mut T> {
        self.slot()?.as_mut()
    }

    pub(crate) fn release(&mut self) -> Option<T> {
        self.slot()?.take()
    }

    #[inline(always)]
    pub(crate) fn is_at_the_end(&self) -> bool {
        self.unread >= self.batch.len()
    }

    /// Empties a batch that is read to its end, and so has nothing to drop.
    #[inline(always)]
    fn clear(&mut self) {
        self.batch.drain(..).for_each(mem::forget);
        self.unread = 0;
    }

    /// Holds a job that is not from the batch. The previous one must have been released.
    #[cold]
    pub(crate) fn hold(&mut self, job: T) {
        match self.slot() {
            Some(slot) => *slot = Some(job),
            None => {
                self.batch.insert(0, Some(job));
                self.unread = 1;
            }
        }
    }

    #[inline(always)]
    fn next_locked(
        &mut self,
        mailbox: &Mailbox<T>,
        queue: &mut Queue<T>,
        wakes: &mut WakeList,
    ) -> Next {
        queue.parked = false;
        let signals = mailbox.signals();
        if signals.has(Signal::STOP | Signal::QUIT | Signal::RESTART) {
            return Next::Signalled;
        }
        if signals.has(Signal::CANCELLED) {
            queue.cold().cancelled = None;
            mailbox.set(queue, Signal::CANCELLED, false);
        }
        if signals.has(Signal::CANCELLED_CONCURRENT) && !mailbox.has_concurrent_jobs(queue) {
            mailbox.take_cancelled_locked(queue);
        }
        if signals.has(Signal::URGENT)
            && let Some((job, seq)) = mailbox.take_urgent(queue)
        {
            self.hold(job);
            return mailbox.finish_dequeue(queue, wakes, seq);
        }
        if self.is_at_the_end() && !queue.jobs.is_empty() {
            self.clear();
            mem::swap(&mut self.batch, &mut queue.jobs);
            self.fenced = mem::take(&mut queue.revocable);
            if self.may_block {
                self.fenced = true;
                queue.cold().blocking_batch_end = queue.pushed;
            }
        }
        if !self.is_at_the_end() {
            self.unread += 1;
            return mailbox.finish_dequeue(queue, wakes, mailbox.take_normal());
        }
        if queue.phase >= Phase::Draining
            && !queue.has_reservations()
            && !mailbox.has_concurrent_jobs(queue)
        {
            return Next::Drained;
        }
        mailbox.wake_waiters(queue, wakes);
        if self.batch.capacity() > KEPT_SLOTS {
            (self.batch, self.unread) = (Vec::new(), 0);
        }
        if queue.jobs.capacity() > KEPT_SLOTS {
            queue.jobs = Vec::new();
        }
        queue.parked = true;
        if queue.cold.is_some() && !mailbox.has_concurrent_jobs(queue) {
            queue.wake_idle_watchers(wakes);
        }
        Next::Parked
    }

    /// Marks something other than a job as running, such as a hook.
    pub(crate) fn begin_non_job(&mut self, mailbox: &Mailbox<T>) {
        self.non_jobs = self.non_jobs.wrapping_add(1);
        mailbox.running.store(JobSeq::non_job(self.non_jobs).0, Release);
    }

    /// Empties a mailbox that is stopping, except for the job that the receiver holds.
    pub(crate) fn evict(&mut self, mailbox: &Mailbox<T>, mut each: impl FnMut(T, EvictReason)) {
        if self.may_block {
            mailbox.queue.lock().cold().blocking_batch_end = 0;
        }
        let first = mailbox.taken.load(Relaxed);
        let rest = self.batch.drain(self.unread..).flatten();
        mailbox.evict_jobs(Priority::Normal, first, rest, &mut each);
        mailbox.evict(each);
    }
}

impl<T> Mailbox<T> {
    /// Sets the waker that wakes the worker from now on.
    pub(crate) fn attach(&self, waker: &Waker) {
        self.waker.get_or_init(|| waker.clone());
    }

    /// Marks the running job or hook as ended.
    #[inline]
    pub(crate) fn end_run(&self) {
        self.running.store(JobSeq::NONE.0, Release);
    }

    /// As [`end_run`](Self::end_run), for a job that has given its output.
    #[inline]
    pub(crate) fn finish_job(&self) {
        self.finished.store(self.finished.load(Relaxed) + 1, Relaxed);
        self.end_run();
    }

    /// Empties a mailbox that is stopping, except for the worker's batch.
    pub(crate) fn evict(&self, mut each: impl FnMut(T, EvictReason)) {
        let mut queue = self.queue.lock();
        let jobs = mem::take(&mut queue.jobs);
        let first = queue.pushed - jobs.len() as u64;
        let urgent =
            queue.cold.as_mut().map(|cold| (cold.urgent_taken(), mem::take(&mut cold.urgent)));
        drop(queue);
        self.evict_jobs(Priority::Normal, first, jobs.into_iter().flatten(), &mut each);
        if let Some((first, jobs)) = urgent {
            self.evict_jobs(Priority::Urgent, first, jobs, &mut each);
        }
    }

    /// `first` is the serial number of the first of `jobs`.
    fn evict_jobs(
        &self,
        priority: Priority,
        first: u64,
        jobs: impl IntoIterator<Item = T>,
        each: &mut impl FnMut(T, EvictReason),
    ) {
        for (serial, job) in (first..).zip(jobs) {
            let withdrawal = self.withdrawal(&mut self.queue.lock(), JobSeq::new(priority, serial));
            each(job, withdrawal.map_or(EvictReason::Terminated, EvictReason::Withdrawn));
        }
    }

    #[inline]
    fn take_normal(&self) -> JobSeq {
        let serial = self.taken.load(Relaxed);
        let seq = JobSeq::new(Priority::Normal, serial);
        self.running.store(seq.0, Release);
        self.taken.store(serial + 1, Release);
        seq
    }

    #[inline(never)]
    fn take_urgent(&self, queue: &mut Queue<T>) -> Option<(T, JobSeq)> {
        let cold = queue.cold();
        let seq = JobSeq::new(Priority::Urgent, cold.urgent_taken());
        let job = cold.urgent.pop_front()?;
        if cold.urgent.is_empty() {
            if cold.urgent.capacity() > KEPT_SLOTS {
                cold.urgent = VecDeque::new();
            }
            self.set(queue, Signal::URGENT, false);
        }
        queue.used -= 1;
        self.running.store(seq.0, Release);
        Some((job, seq))
    }

    /// Passes the place of a job that was just taken on to a waiter, and says whether the job may
    /// run.
    #[inline(always)]
    fn finish_dequeue(&self, queue: &mut Queue<T>, wakes: &mut WakeList, seq: JobSeq) -> Next {
        self.wake_waiters(queue, wakes);
        if !self.signals().has(Signal::WITHDRAWN) {
            return Next::Job;
        }
        self.withdrawal(queue, seq).map_or(Next::Job, Next::Withdrawn)
    }

    #[cold]
    fn withdrawal(&self, queue: &mut Queue<T>, seq: JobSeq) -> Option<Option<Error>> {
        if !self.signals().has(Signal::WITHDRAWN) {
            return None;
        }
        let withdrawn = &mut queue.cold().withdrawn;
        let reason = withdrawn.remove(&seq);
        let any = !withdrawn.is_empty();
        self.set(queue, Signal::WITHDRAWN, any);
        reason
    }
}

//! The sender's side: being admitted, pushing, and keeping a place for a forwarded output.

use std::iter;
use std::mem::{self, ManuallyDrop};

use super::primitives::MutexGuard;
use super::queue::{Lane, Mailbox, Phase, Queue, Signal, Ticket};
use crate::error::WorkerId;

/// Who asks to be admitted.
#[derive(Clone, Copy)]
pub(crate) struct Pass {
    /// Whether the sender is a worker. Asked only while the hive shuts down.
    pub(crate) is_worker: fn() -> bool,
    /// The sender needs no room: it has had its turn in line, or is not bound by the capacity.
    pub(crate) has_room: bool,
}

impl Pass {
    #[inline]
    pub(crate) fn with_room_if(self, has_room: bool) -> Self {
        Self { has_room: self.has_room || has_room, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Full,
    Closed,
}

/// The right to push one job, so that a sender gives up its input only once it cannot be refused.
/// It holds the lock.
pub(crate) struct Entrance<'a, T> {
    mailbox: &'a Mailbox<T>,
    queue: MutexGuard<'a, Queue<T>>,
}

impl<T> Mailbox<T> {
    #[inline(always)]
    pub(crate) fn admit(&self, pass: Pass) -> Result<Entrance<'_, T>, Refusal> {
        let mut queue = self.queue.lock();
        if queue.phase != Phase::Open || queue.used >= queue.capacity {
            self.examine(&mut queue, pass)?;
        }
        queue.used += 1;
        Ok(Entrance { mailbox: self, queue })
    }

    #[cold]
    fn examine(&self, queue: &mut Queue<T>, pass: Pass) -> Result<(), Refusal> {
        match queue.phase {
            Phase::Open => {}
            Phase::Inward if (pass.is_worker)() => {}
            _ => return Err(Refusal::Closed),
        }
        // While there is a line, free places belong to it, and the worker hands them out.
        if !self.signals().has(Signal::LINE) {
            self.recount(queue);
        }
        if pass.has_room || queue.used < queue.capacity { Ok(()) } else { Err(Refusal::Full) }
    }

    /// Keeps a place for an output of `feeder`, until `admit_reserved` or `release`.
    #[inline(always)]
    pub(crate) fn reserve(&self, pass: Pass, feeder: WorkerId) -> Result<(), Refusal> {
        let mut queue = self.admit(pass)?.queue;
        queue.reserved += 1;
        queue.rare().feeders.add(feeder);
        Ok(())
    }

    /// Uses a reserved place. It is refused only if the worker will run nothing more.
    #[inline(always)]
    pub(crate) fn admit_reserved(&self, feeder: WorkerId) -> Option<Entrance<'_, T>> {
        let mut queue = self.queue.lock();
        queue.unreserve(feeder);
        (queue.phase < Phase::Halted).then_some(Entrance { mailbox: self, queue })
    }

    /// Has another feeder fill a reserved place.
    pub(crate) fn reassign(&self, from: WorkerId, to: WorkerId) {
        let mut queue = self.queue.lock();
        queue.rare().feeders.remove(from);
        queue.rare().feeders.add(to);
    }

    /// Gives up a reserved place.
    pub(crate) fn release(&self, feeder: WorkerId) {
        self.change(|queue, wakes| {
            queue.unreserve(feeder);
            queue.used -= 1;
            self.serve_line(queue, wakes);
            if queue.phase == Phase::Draining && queue.reserved == 0 {
                queue.unpark(wakes);
            }
        });
    }

    /// The workers that must run another job before this one can drain, in the order of their ids.
    pub(crate) fn feeders(&self) -> Vec<WorkerId> {
        let queue = self.queue.lock();
        let rare = queue.rare.iter().filter(|_| queue.phase < Phase::Halted);
        rare.flat_map(|rare| rare.feeders.ids()).collect()
    }
}

impl<T> Queue<T> {
    #[inline]
    fn unreserve(&mut self, feeder: WorkerId) {
        self.reserved -= 1;
        self.rare().feeders.remove(feeder);
    }

    #[cold]
    fn grow(&mut self) {
        // Most workers never have two jobs waiting.
        if self.jobs.capacity() == 0 { self.jobs.reserve_exact(1) } else { self.jobs.reserve(1) }
    }
}

impl<T> Entrance<'_, T> {
    /// `revocable` says that [`Mailbox::withdraw`] may be called with the ticket. The job is made
    /// only once its slot is there, so that it can be written straight into it.
    #[inline(always)]
    pub(crate) fn push(mut self, lane: Lane, revocable: bool, job: impl FnOnce() -> T) -> Ticket {
        let queue = &mut *self.queue;
        let serial = match lane {
            Lane::Ordinary => {
                // Growing does not unwind short of an overflow, and being ready for that would
                // force the job out of its registers. So would `push`, if it is not inlined.
                let job = ManuallyDrop::new(job);
                while queue.jobs.len() == queue.jobs.capacity() {
                    queue.grow();
                }
                queue.jobs.extend(iter::once(job).map(|job| ManuallyDrop::into_inner(job)()));
                queue.revocable |= revocable;
                queue.pushed += 1;
                queue.pushed
            }
            Lane::Urgent => {
                self.mailbox.set(queue, Signal::URGENT, true);
                let rare = queue.rare();
                rare.urgent.push_back(job());
                rare.urgent_pushed += 1;
                rare.urgent_pushed
            }
        };
        let parked = mem::take(&mut queue.parked);
        drop(self.queue);
        if parked {
            self.mailbox.wake_worker();
        }
        Ticket::new(lane, serial - 1)
    }
}

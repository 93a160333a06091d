//! Lending an idle worker's state to a caller, who then runs its job in the worker's stead.
//!
//! The worker leaves a [`Desk`] here before it sleeps, and must recall it before it does anything
//! else. While the desk is out, the worker counts as busy: senders queue their jobs and do not wake
//! it, and the borrower does that when it gives the desk back.

use std::any::Any;
use std::mem;
use std::sync::atomic::Ordering::Release;

use super::queue::{Mailbox, Phase, Ticket};

pub(crate) type Desk = Box<dyn Any + Send>;

#[derive(Default)]
pub(super) struct Loans {
    desk: Option<Desk>,
    /// The worker wanted the desk while it was out.
    recalled: bool,
    pub(super) made: u64,
}

impl<T> Mailbox<T> {
    pub(crate) fn offer(&self, desk: Desk) {
        self.queue.lock().rare().loans.desk = Some(desk);
    }

    /// If the desk is out, the worker is woken when it is back.
    pub(crate) fn recall(&self) -> Option<Desk> {
        let mut queue = self.queue.lock();
        let loans = &mut queue.rare().loans;
        loans.recalled = loans.desk.is_none();
        loans.desk.take()
    }

    /// Gives the desk if a job sent now would be the worker's next, and at once.
    #[inline]
    pub(crate) fn borrow(&self) -> Option<Desk> {
        let mut queue = self.queue.lock();
        if !queue.parked || queue.phase != Phase::Open || !self.signals().is_none() {
            return None;
        }
        let loans = &mut queue.rare.as_mut()?.loans;
        let desk = loans.desk.take()?;
        loans.made += 1;
        self.running.store(Ticket::loan(loans.made).0, Release);
        queue.parked = false;
        Some(desk)
    }

    /// `needs_worker` says that the worker has something to do even if nothing was sent meanwhile.
    #[inline]
    pub(crate) fn give_back(&self, desk: Desk, needs_worker: bool) {
        self.end_run();
        let _orphaned = self.change(|queue, wakes| {
            if queue.phase == Phase::Ended {
                return Some(desk);
            }
            let loans = &mut queue.rare().loans;
            loans.desk = Some(desk);
            let recalled = mem::take(&mut loans.recalled);
            let disturbed = !queue.jobs.is_empty()
                || !self.signals().is_none()
                || queue.phase >= Phase::Draining;
            if needs_worker || recalled || disturbed {
                wakes.worker = true;
            } else {
                queue.parked = true;
                queue.announce_idle(wakes);
            }
            None
        });
    }
}

//! Following a queued call for the one who waits: its deadline, deadlocks, and cancelling it.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use super::terms::Terms;
use super::trail::Trail;
use crate::error::Error;
use crate::mailbox::Ticket;
use crate::park::Deadline;
use crate::reply::Tracker;
use crate::worker::core::Core;
use crate::worker::deadlock::{Awaited, Vigil};

/// `C` is an `Arc<Core>` for a reply, and a reference to one for an awaited call.
pub(super) struct Pursuit<C> {
    core: C,
    ticket: Ticket,
    vigil: Vigil,
    extras: Option<Box<Extras>>,
}

/// The job that a call had come to when it was given up.
struct Withdrawal<'a> {
    core: &'a Core,
    ticket: Ticket,
    /// It has begun and is the last, so it will give the call's result.
    result_may_come: bool,
    /// It had not begun and is the first.
    never_ran: bool,
}

struct Extras {
    deadline: Option<Deadline>,
    trail: Option<Arc<Trail>>,
}

impl<C: Borrow<Arc<Core>>> Pursuit<C> {
    #[inline]
    pub(super) fn new(core: C, ticket: Ticket, terms: &Terms) -> Self {
        let extras = (terms.deadline().is_some() || terms.trail().is_some()).then(|| {
            let trail = terms.trail().cloned().inspect(|trail| trail.begin(ticket));
            Box::new(Extras { deadline: terms.deadline().map(Deadline::new), trail })
        });
        Self { core, ticket, vigil: Vigil::default(), extras }
    }

    /// Keeps what has not begun from beginning.
    fn withdraw(&self) -> Withdrawal<'_> {
        let (workers, (hop, ticket)) =
            match self.extras.as_ref().and_then(|extras| extras.trail.as_ref()) {
                Some(trail) => (trail.workers(), trail.abandon()),
                None => (std::slice::from_ref(self.core.borrow()), (0, self.ticket)),
            };
        let in_time = workers[hop].mailbox.withdraw(ticket, None);
        Withdrawal {
            core: &workers[hop],
            ticket,
            result_may_come: !in_time && hop + 1 == workers.len(),
            never_ran: in_time && hop == 0,
        }
    }
}

impl<C: Borrow<Arc<Core>> + Send> Tracker for Pursuit<C> {
    #[inline]
    fn is_imminent(&self) -> bool {
        let core = self.core.borrow();
        core.alert.load(Ordering::Relaxed) && core.mailbox.is_at_the_front(self.ticket)
    }

    #[inline]
    fn poll_give_up(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        let core = self.core.borrow();
        let mut trail = None;
        if let Some(extras) = &mut self.extras {
            if core.has_passed(&mut extras.deadline, cx) {
                let Withdrawal { core, never_ran, .. } = self.withdraw();
                return Poll::Ready(core.timeout().never_ran_if(never_ran));
            }
            trail = extras.trail.as_ref();
        }
        let awaited = || {
            trail.cloned().map_or_else(|| Awaited::Job(core.clone(), self.ticket), Awaited::Chain)
        };
        let deadlock = std::task::ready!(self.vigil.watch(cx, awaited));
        Poll::Ready(deadlock.never_ran_if(self.withdraw().never_ran))
    }

    fn cancel(&mut self) -> Option<Error> {
        let Withdrawal { core, ticket, result_may_come, never_ran } = self.withdraw();
        core.mailbox.interrupt(ticket);
        (!result_may_come).then(|| core.cancelled().never_ran_if(never_ran))
    }
}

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
    is_last: bool,
    /// It had not begun.
    in_time: bool,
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
        let (core, ticket, is_last) =
            match self.extras.as_ref().and_then(|extras| extras.trail.as_ref()) {
                Some(trail) => trail.abandon(),
                None => (self.core.borrow(), self.ticket, true),
            };
        Withdrawal { core, ticket, is_last, in_time: core.mailbox.withdraw(ticket, None) }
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
                let Withdrawal { core, in_time, .. } = self.withdraw();
                return Poll::Ready(core.timeout().never_ran_if(in_time));
            }
            trail = extras.trail.as_ref();
        }
        let awaited = || {
            trail.cloned().map_or_else(|| Awaited::Job(core.clone(), self.ticket), Awaited::Chain)
        };
        let deadlock = std::task::ready!(self.vigil.watch(cx, awaited));
        self.withdraw();
        Poll::Ready(deadlock)
    }

    fn cancel(&mut self) -> Option<Error> {
        let Withdrawal { core, ticket, is_last, in_time } = self.withdraw();
        core.mailbox.interrupt(ticket);
        (in_time || !is_last).then(|| core.cancelled().never_ran_if(in_time))
    }
}

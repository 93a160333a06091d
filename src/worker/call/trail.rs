//! How far a forwarded call has come. Only a call that someone waits for has a trail.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::route::Route;
use crate::mailbox::Ticket;
use crate::worker::core::Core;

pub(crate) struct Trail {
    workers: Vec<Arc<Core>>,
    position: Mutex<Position>,
}

pub(super) struct Position {
    /// An index into `workers`.
    hop: usize,
    /// The call's job on that worker.
    ticket: Ticket,
    /// The sender has given up, so no further job begins.
    abandoned: bool,
}

impl Trail {
    #[inline]
    pub(super) fn of<R: Route>(first: &Arc<Core>, route: &R) -> Option<Arc<Self>> {
        (R::HOPS > 0).then(|| {
            let mut workers = Vec::with_capacity(R::HOPS + 1);
            workers.push(first.clone());
            route.hops(&mut |core| workers.push(core.clone()));
            let position = Position { hop: 0, ticket: Ticket::NONE, abandoned: false };
            Arc::new(Self { workers, position: Mutex::new(position) })
        })
    }

    /// Notes the first job's ticket, unless that job has been quicker and moved the call on.
    pub(super) fn begin(&self, ticket: Ticket) {
        let mut position = self.lock();
        if position.hop == 0 {
            position.ticket = ticket;
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Position> {
        self.position.lock()
    }

    pub(crate) fn workers(&self) -> &[Arc<Core>] {
        &self.workers
    }

    /// The workers that have yet to finish their part.
    pub(crate) fn workers_ahead(&self) -> &[Arc<Core>] {
        let position = self.lock();
        let ahead = &self.workers[position.hop..];
        // A last job that has begun still gives the result.
        let goes_on = !position.abandoned || ahead.len() == 1;
        if goes_on && ahead[0].mailbox.is_unfinished(position.ticket) { ahead } else { &[] }
    }

    /// Keeps every later job from beginning. Gives the job that the call has come to, by the index
    /// of its worker.
    pub(super) fn abandon(&self) -> (usize, Ticket) {
        let mut position = self.lock();
        position.abandoned = true;
        (position.hop, position.ticket)
    }
}

impl Position {
    pub(super) fn is_abandoned(&self) -> bool {
        self.abandoned
    }

    pub(super) fn advance(&mut self, ticket: Ticket) {
        self.hop += 1;
        self.ticket = ticket;
    }
}

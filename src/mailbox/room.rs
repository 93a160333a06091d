//! The line of senders who wait for room in a full mailbox.
//!
//! A sender joins the line, is granted a place when its turn comes, and then leaves, whether it has
//! pushed or given up. A granted place is counted as used until it leaves, so nobody can overtake
//! it and a sender that gives up passes it on.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};

use super::primitives::fence;
use super::queue::{Lane, Mailbox, Phase, Queue, Signal, Wakes};

/// A position in the line. Urgent senders stand before the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Turn {
    ordinary: bool,
    serial: u64,
}

#[derive(Default)]
pub(super) struct Line {
    waiting: BTreeMap<Turn, Waiter>,
    joined: u64,
    /// How many of the waiting are workers.
    workers: usize,
}

struct Waiter {
    waker: Waker,
    is_worker: bool,
}

impl Line {
    fn remove(&mut self, turn: Turn) -> Option<Waker> {
        let waiter = self.waiting.remove(&turn)?;
        self.workers -= usize::from(waiter.is_worker);
        Some(waiter.waker)
    }
}

impl<T> Mailbox<T> {
    pub(crate) fn join_line(&self, lane: Lane, is_worker: bool) -> Turn {
        self.change(|queue, wakes| {
            let line = &mut queue.rare().line;
            let turn = Turn { ordinary: lane == Lane::Ordinary, serial: line.joined };
            line.joined += 1;
            line.workers += usize::from(is_worker);
            line.waiting.insert(turn, Waiter { waker: Waker::noop().clone(), is_worker });
            self.set(queue, Signal::LINE, true);
            // Pairs with the worker's fence: it sees the line, or this sees the room that it made.
            fence(SeqCst);
            self.serve_line(queue, wakes);
            turn
        })
    }

    /// Ready once `turn` has a place, or the mailbox has closed.
    pub(crate) fn poll_turn(&self, turn: Turn, waker: &Waker) -> Poll<()> {
        let mut spare = waker.clone();
        let mut queue = self.queue.lock();
        let Some(waiter) = queue.rare().line.waiting.get_mut(&turn) else { return Poll::Ready(()) };
        std::mem::swap(&mut waiter.waker, &mut spare);
        Poll::Pending
    }

    /// Whether `turn` needs the worker to take another job. The line is served first, since the
    /// worker's unfenced look may have missed it.
    pub(crate) fn is_in_line(&self, turn: Turn) -> bool {
        self.change(|queue, wakes| {
            self.serve_line(queue, wakes);
            queue.rare().line.waiting.contains_key(&turn)
        })
    }

    /// Must be called exactly once for each turn.
    pub(crate) fn leave_line(&self, turn: Turn) {
        let _waker = self.change(|queue, wakes| {
            let waker = queue.rare().line.remove(turn);
            if waker.is_none() {
                queue.used -= 1;
            }
            self.serve_line(queue, wakes);
            waker
        });
    }

    /// Hands free places to the line.
    #[inline]
    pub(super) fn serve_line(&self, queue: &mut Queue<T>, wakes: &mut Wakes) {
        self.recount(queue);
        if self.signals().has(Signal::LINE) {
            self.grant_places(queue, wakes);
        }
    }

    fn grant_places(&self, queue: &mut Queue<T>, wakes: &mut Wakes) {
        while let Some(waker) = queue.next_in_line().and_then(|turn| queue.rare().line.remove(turn))
        {
            queue.used += 1;
            wakes.add(waker);
        }
        let anyone_left = !queue.rare().line.waiting.is_empty();
        self.set(queue, Signal::LINE, anyone_left);
    }
}

impl<T> Queue<T> {
    fn next_in_line(&self) -> Option<Turn> {
        let line = &self.rare.as_ref()?.line;
        let mut waiting = line.waiting.iter();
        let next = if self.used < self.capacity || self.phase >= Phase::Draining {
            waiting.next()
        } else if self.used == self.reserved && line.workers > 0 {
            // Every place is kept for an output, and the jobs that give those may be queued behind
            // the very job that waits here. One job over the capacity is better than that jam.
            waiting.find(|(_, waiter)| waiter.is_worker)
        } else {
            None
        };
        next.map(|(turn, _)| *turn)
    }
}

//! What a worker's running job waits for: its edges in the wait-for graph. `worker::deadlock` says
//! how they are used. `W` is always `Core`.

use std::mem;
use std::sync::Arc;
use std::task::Waker;

use tokio::time::Instant;

use crate::error::Error;
use crate::worker::envelope::Limit;
use crate::worker::mailbox::{JobSeq, WaiterKey};

pub(crate) enum Awaited<W> {
    Job(Arc<W>, JobSeq),
    /// A concurrent job, which needs its worker to be free, room under its limit, and its own waits
    /// to end.
    Concurrent(Arc<W>, JobSeq, Limit),
    Forwarded(Arc<dyn ForwardedCall<W>>),
    Room(Arc<W>, WaiterKey),
    End(Arc<W>),
    /// A condition that the worker must bring about, and a test that is true until it has.
    Custom(Arc<W>, Arc<dyn Fn() -> bool + Send + Sync>),
    /// Something that may come whatever the workers do, such as a promise's value.
    Outside,
}

impl<W> Clone for Awaited<W> {
    fn clone(&self) -> Self {
        match self {
            Self::Job(worker, seq) => Self::Job(worker.clone(), *seq),
            Self::Concurrent(worker, seq, limit) => Self::Concurrent(worker.clone(), *seq, *limit),
            Self::Forwarded(call) => Self::Forwarded(call.clone()),
            Self::Room(worker, key) => Self::Room(worker.clone(), *key),
            Self::End(worker) => Self::End(worker.clone()),
            Self::Custom(worker, is_due) => Self::Custom(worker.clone(), is_due.clone()),
            Self::Outside => Self::Outside,
        }
    }
}

/// A call that is forwarded from worker to worker.
pub(crate) trait ForwardedCall<W>: Send + Sync {
    /// The workers that have yet to finish their part.
    fn workers_ahead(&self) -> &[Arc<W>];
}

/// Which wait of a cycle fails: the least in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum VictimRank {
    /// A call with this deadline.
    TimedCall(Instant),
    Call,
    /// A wait that has no good way to fail, such as one for a worker's end.
    LastResort,
    Never,
}

/// One future's wait: an edge of the wait-for graph.
pub(crate) struct WaitEdge<W> {
    pub(crate) awaited: Awaited<W>,
    pub(crate) rank: VictimRank,
    /// `None` stands for the worker's own waker, which needs no clone.
    pub(crate) waker: Option<Waker>,
    /// The worker's count of polls when the future was last polled.
    pub(crate) last_poll: u32,
    /// Orders the waits whose target was waiting too: a later wait has a greater number.
    pub(crate) order: u64,
    /// The version of [`Waits`], and whether the wait had no blocker, when the edge was last probed
    /// as a way out.
    pub(crate) probed_as_way_out: Option<(u64, bool)>,
    /// The value of `Waits::probes` when the edge was polled with other edges' probes unanswered,
    /// and how often it has been polled at that value.
    pub(crate) polls_since_probe: (u64, u8),
    /// The error that the wait is to fail with.
    pub(crate) verdict: Option<Error>,
    is_probed: bool,
    position: Option<usize>,
}

impl<W> WaitEdge<W> {
    #[cold]
    fn unused() -> Self {
        Self {
            awaited: Awaited::Outside,
            rank: VictimRank::Never,
            waker: None,
            last_poll: 0,
            order: 0,
            probed_as_way_out: None,
            polls_since_probe: (0, 0),
            verdict: None,
            is_probed: false,
            position: None,
        }
    }

    /// The edge's index among the active edges, if it is active.
    #[inline]
    pub(crate) fn position(&self) -> Option<usize> {
        self.position
    }
}

/// One probe of every edge of a set of stuck workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Round {
    pub(crate) id: u64,
    pub(crate) is_last: bool,
}

pub(crate) struct Waits<W> {
    /// An edge is in use until its future removes it. Its slot is then reused, which costs less
    /// than moving edges in and out of a slab.
    pub(crate) edges: Vec<WaitEdge<W>>,
    unused: Vec<usize>,
    /// The keys of the edges that `job` has polled and, as far as is known, still awaits.
    active: Vec<usize>,
    job: JobSeq,
    /// Changes whenever `active` does.
    version: u64,
    /// The keys of the edges that were probed since `unanswered` was last 0.
    probed: Vec<usize>,
    unanswered: usize,
    /// How often a probe was sent.
    probes: u64,
    /// The last round that probed these edges, unless they have changed since.
    pub(crate) round: Option<Round>,
    /// The index in `active` at which the last search found a way out.
    pub(crate) cursor: usize,
    /// A search has come through these edges, so a cycle may be left when one of them ends.
    pub(crate) was_searched: bool,
}

impl<W> Waits<W> {
    pub(crate) fn new() -> Self {
        Self {
            edges: Vec::new(),
            unused: Vec::new(),
            active: Vec::new(),
            job: JobSeq::NONE,
            version: 0,
            probed: Vec::new(),
            unanswered: 0,
            probes: 0,
            round: None,
            cursor: 0,
            was_searched: false,
        }
    }

    /// Adds an edge that is not yet active, and gives its key.
    #[inline]
    pub(crate) fn insert(
        &mut self,
        awaited: Awaited<W>,
        rank: VictimRank,
        waker: Option<Waker>,
    ) -> usize {
        let key = self.unused.pop().unwrap_or_else(|| self.grow());
        let edge = &mut self.edges[key];
        mem::forget(mem::replace(&mut edge.awaited, awaited));
        (edge.rank, edge.waker, edge.order) = (rank, waker, 0);
        key
    }

    #[cold]
    fn grow(&mut self) -> usize {
        // Most jobs have one wait at a time.
        self.edges.reserve_exact(usize::from(self.edges.is_empty()));
        self.edges.push(WaitEdge::unused());
        self.edges.len() - 1
    }

    /// Removes an edge that is not active, and gives what must be dropped outside the lock.
    #[inline]
    pub(crate) fn remove(&mut self, key: usize) -> (Awaited<W>, Option<Waker>, Option<Error>) {
        self.unused.push(key);
        let edge = &mut self.edges[key];
        (mem::replace(&mut edge.awaited, Awaited::Outside), edge.waker.take(), edge.verdict.take())
    }

    /// The keys of the active edges of the job `running`. An edge that an earlier job left behind
    /// does not count for a later job.
    #[inline]
    pub(crate) fn active(&self, running: JobSeq) -> &[usize] {
        if self.job == running && running != JobSeq::NONE { &self.active } else { &[] }
    }

    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    /// Makes an edge an active edge of `job`, as if the edge were new.
    #[inline]
    pub(crate) fn activate(&mut self, key: usize, job: JobSeq) {
        if self.job != job {
            while let Some(&left) = self.active.last() {
                self.deactivate(left);
            }
            (self.job, self.was_searched) = (job, false);
        }
        self.deactivate(key);
        self.edges[key].position = Some(self.active.len());
        self.active.push(key);
        self.changed();
    }

    /// Says whether the edge was active.
    #[inline]
    pub(crate) fn deactivate(&mut self, key: usize) -> bool {
        let Some(position) = self.edges[key].position.take() else { return false };
        self.answer(key);
        self.active.swap_remove(position);
        if let Some(&moved) = self.active.get(position) {
            self.edges[moved].position = Some(position);
        }
        self.changed();
        true
    }

    /// Voids the round that is under way, if any.
    #[inline]
    pub(crate) fn changed(&mut self) {
        self.version += 1;
        self.round = None;
    }

    /// Notes that the edge's future is being woken, to see whether it is polled again.
    pub(crate) fn probe(&mut self, key: usize) {
        self.probes += 1;
        if !mem::replace(&mut self.edges[key].is_probed, true) {
            self.unanswered += 1;
            self.probed.push(key);
        }
    }

    /// Notes that the edge's future was polled.
    #[inline]
    pub(crate) fn answer(&mut self, key: usize) {
        if mem::take(&mut self.edges[key].is_probed) {
            self.unanswered -= 1;
            if self.unanswered == 0 {
                self.probed.clear();
            }
        }
    }

    /// If any probe is unanswered, a number that changes with each new probe.
    #[inline]
    pub(crate) fn open_probe(&self) -> Option<u64> {
        (self.unanswered > 0).then_some(self.probes)
    }

    /// Deactivates the edges that have not answered their probes: their futures are no longer
    /// awaited.
    pub(crate) fn deactivate_unanswered(&mut self) {
        for key in mem::take(&mut self.probed) {
            if self.edges[key].is_probed {
                self.deactivate(key);
            }
        }
    }
}

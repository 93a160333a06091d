//! The nodes of the wait-for graph.

use std::cell::Cell;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::WorkerId;
use crate::worker::core::{Core, SharedWaits, Waits};
use crate::worker::current::with_current;
use crate::worker::envelope::Limit;
use crate::worker::mailbox::JobSeq;

thread_local! {
    /// The limit of the concurrent job that this thread is polling.
    static POLLED_LIMIT: Cell<Option<Limit>> = const { Cell::new(None) };
}

/// A worker, in whichever ordinary job or hook it runs, or one of its concurrent jobs.
#[derive(Clone)]
pub(super) struct Waiter {
    pub(super) core: Arc<Core>,
    concurrent: Option<(JobSeq, SharedWaits<Core>)>,
}

// No user code runs under the lock of the waits.
impl UnwindSafe for Waiter {}

impl RefUnwindSafe for Waiter {}

impl Waiter {
    #[inline]
    pub(super) fn worker(core: &Arc<Core>) -> Self {
        Self { core: core.clone(), concurrent: None }
    }

    fn of_job(core: &Arc<Core>, (seq, waits): (JobSeq, &SharedWaits<Core>)) -> Self {
        Self { core: core.clone(), concurrent: Some((seq, waits.clone())) }
    }

    /// `None` if the job has had no wait, or has ended.
    pub(super) fn concurrent_job(core: &Arc<Core>, seq: JobSeq, limit: Limit) -> Option<Self> {
        let status = core.status.lock();
        Some(Self::of_job(core, (seq, status.ext.as_ref()?.concurrent_waits.get(seq, limit)?)))
    }

    /// Each concurrent job of the worker that has had a wait.
    pub(super) fn concurrent_jobs(core: &Arc<Core>) -> Vec<Self> {
        let status = core.status.lock();
        let jobs = status.ext.iter().flat_map(|ext| ext.concurrent_waits.iter());
        jobs.map(|job| Self::of_job(core, job)).collect()
    }

    /// See `ConcurrentWaits::next_that_fills`.
    pub(super) fn next_that_fills(core: &Arc<Core>, limit: Limit, after: JobSeq) -> Option<Self> {
        let status = core.status.lock();
        let job = status.ext.as_ref()?.concurrent_waits.next_that_fills(limit, after)?;
        Some(Self::of_job(core, job))
    }

    /// The one that runs the calling code.
    #[inline]
    pub(super) fn current() -> Option<Self> {
        let mut waiter = with_current(Self::worker)?;
        if let Some(seq) = polled_concurrent_job(&waiter.core) {
            waiter.add_concurrent_waits(seq);
        }
        Some(waiter)
    }

    fn add_concurrent_waits(&mut self, seq: JobSeq) {
        let Some(limit) = POLLED_LIMIT.get() else { return };
        self.core.has_concurrent_waits.store(true, Relaxed);
        let mut status = self.core.status.lock();
        let waits = status.ext().concurrent_waits.get_or_insert(seq, limit);
        self.concurrent = Some((seq, waits.clone()));
    }

    #[inline]
    pub(super) fn is_current(&self) -> bool {
        with_current(|me| (me.id, polled_concurrent_job(me)) == self.id()) == Some(true)
    }

    #[inline]
    pub(super) fn id(&self) -> (WorkerId, Option<JobSeq>) {
        (self.core.id, self.concurrent.as_ref().map(|(seq, _)| *seq))
    }

    /// Whether it may have any waits. If not, `with_waits` would allocate.
    pub(super) fn has_ever_waited(&self) -> bool {
        self.concurrent.is_some() || self.core.status.lock().ext.is_some()
    }

    /// Calls `function`, under a lock, with the waits and the job whose waits count now.
    #[inline]
    pub(super) fn with_waits<R>(&self, function: impl FnOnce(&mut Waits<Core>, JobSeq) -> R) -> R {
        let (mut own, mut status);
        let (waits, job) = match &self.concurrent {
            Some((seq, waits)) => {
                own = waits.lock();
                (&mut *own, *seq)
            }
            None => {
                status = self.core.status.lock();
                (&mut status.ext().waits, self.core.mailbox.running())
            }
        };
        function(waits, job)
    }
}

#[inline]
fn polled_concurrent_job(core: &Core) -> Option<JobSeq> {
    core.polls_concurrent.load(Relaxed).then(|| core.mailbox.running())
}

/// Runs `poll`, which must not unwind. Its waits are those of the concurrent job that is running.
#[inline]
pub(crate) fn as_concurrent_job<R>(core: &Core, limit: Limit, poll: impl FnOnce() -> R) -> R {
    let outer = POLLED_LIMIT.replace(Some(limit));
    core.polls_concurrent.store(true, Relaxed);
    let result = poll();
    core.polls_concurrent.store(false, Relaxed);
    POLLED_LIMIT.set(outer);
    result
}

/// For the worker, when a concurrent job has ended.
#[inline]
pub(crate) fn forget_concurrent_waits(core: &Core, seq: JobSeq, limit: Limit) {
    if core.has_concurrent_waits.load(Relaxed) {
        let mut status = core.status.lock();
        let all = &mut status.ext().concurrent_waits;
        let _waits = all.remove(seq, limit);
        core.has_concurrent_waits.store(!all.is_empty(), Relaxed);
        drop(status);
    }
}

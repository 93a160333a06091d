//! The nodes of the wait-for graph.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::WorkerId;
use crate::spin_lock::SpinLock;
use crate::worker::core::{Core, Waits};
use crate::worker::current::with_current;
use crate::worker::mailbox::JobSeq;

/// A worker, in whichever ordinary job or hook it runs, or one of its concurrent jobs.
#[derive(Clone)]
pub(super) struct Waiter {
    pub(super) core: Arc<Core>,
    concurrent: Option<(JobSeq, Arc<SpinLock<Waits<Core>>>)>,
}

impl Waiter {
    #[inline]
    pub(super) fn worker(core: &Arc<Core>) -> Self {
        Self { core: core.clone(), concurrent: None }
    }

    /// `None` if the job has had no wait, or has ended.
    pub(super) fn concurrent_job(core: &Arc<Core>, seq: JobSeq) -> Option<Self> {
        let waits = core.status.lock().ext.as_ref()?.concurrent_waits.get(&seq)?.clone();
        Some(Self { core: core.clone(), concurrent: Some((seq, waits)) })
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
        self.core.has_concurrent_waits.store(true, Relaxed);
        let mut status = self.core.status.lock();
        let waits = status.ext().concurrent_waits.entry(seq);
        let waits = waits.or_insert_with(|| Arc::new(SpinLock::new(Waits::new())));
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

/// For the worker, when a concurrent job has ended.
#[inline]
pub(crate) fn forget_concurrent_waits(core: &Core, seq: JobSeq) {
    if core.has_concurrent_waits.load(Relaxed) {
        let mut status = core.status.lock();
        let all = &mut status.ext().concurrent_waits;
        let _waits = all.remove(&seq);
        core.has_concurrent_waits.store(!all.is_empty(), Relaxed);
        drop(status);
    }
}

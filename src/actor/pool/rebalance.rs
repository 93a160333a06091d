//! Keeping the order of a key's jobs when the key moves from one member, the source, to another,
//! the target.
//!
//! Each source is sent a [`FlushMarker`] behind its jobs. Each target is sent a
//! [`RebalanceBarrier`], a job that waits until every source has reached its marker.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::picks::Picks;
use crate::worker::{AnyWorker, Call, Core, HandleAddress, Job, Silent, depending_on};

/// Reached when a source has run every job that it was picked for before its keys moved.
///
/// A separate task sends the marker and waits for it, because the targets may end and be replaced
/// meanwhile.
#[derive(Clone)]
pub(super) struct FlushMarker {
    source: Arc<Core>,
    reached: watch::Receiver<bool>,
}

impl FlushMarker {
    /// `source` must be borrowed from the handle that `picks` deref to. Once those are spent, no job
    /// for a moved key can be sent to the source. `guard` is dropped once the marker is reached,
    /// before any waiter wakes.
    pub(super) fn of(source: &Arc<Core>, picks: Arc<Picks>, guard: impl Send + 'static) -> Self {
        let ((mark_reached, reached), worker) = (watch::channel(false), AnyWorker::new(source));
        let guard = Mutex::new(Some(guard));
        let mark_reached = Arc::new(move || {
            drop(guard.lock().take());
            mark_reached.send_replace(true);
        });
        let handle = HandleAddress::of(source);
        source.hive.runtime.spawn(async move {
            if !worker.is_closed() {
                picks.spent(worker.core(), handle).await;
            }
            // The source itself marks the marker as reached, so that deadlock detection never sees
            // its next job as blocking a target.
            if worker.call(mark_reached.clone(), |(), mark_reached| mark_reached()).await.is_err() {
                worker.core().idle().await;
                mark_reached();
            }
        });
        Self { source: source.clone(), reached }
    }

    fn is_pending(&self) -> bool {
        !*self.reached.borrow()
    }

    pub(super) fn is_of(&self, worker: &Core) -> bool {
        self.source.id == worker.id
    }

    pub(super) async fn reached(&self) {
        let (marker, mut reached) = (self.clone(), self.reached.clone());
        let reached = async move { drop(reached.wait_for(|reached| *reached).await) };
        depending_on(&self.source, move || marker.is_pending(), reached).await;
    }
}

/// The markers of one move of keys. All the targets of that move share the barrier.
pub(super) struct RebalanceBarrier {
    markers: Vec<FlushMarker>,
    /// The markers before this index are known to be reached.
    first_pending: AtomicUsize,
}

impl RebalanceBarrier {
    pub(super) fn new(markers: Vec<FlushMarker>) -> Arc<Self> {
        Arc::new(Self { markers, first_pending: AtomicUsize::new(0) })
    }

    /// The markers that are not yet reached when the iterator comes to them.
    pub(super) fn pending(&self) -> impl Iterator<Item = &FlushMarker> {
        let known = self.first_pending.load(Ordering::Acquire);
        let first_pending =
            known + self.markers[known..].iter().take_while(|it| !it.is_pending()).count();
        self.first_pending.fetch_max(first_pending, Ordering::Release);
        self.markers[first_pending..].iter().filter(|marker| marker.is_pending())
    }

    /// Queues a job that waits for the barrier, so that later jobs of `target` wait too.
    pub(super) fn enqueue_on(self: &Arc<Self>, target: &Arc<Core>) {
        let job = Job::new_async(self.clone(), async |(): &mut (), barrier| barrier.wait().await);
        // A target that refuses the job has closed. Its replacement will get a barrier of its own.
        let _ = Call::new(target, job).force_tell_with(Silent);
    }

    async fn wait(&self) {
        for marker in self.pending() {
            marker.reached().await;
        }
    }
}

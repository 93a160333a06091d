//! Keeping a key's order when it moves: its new member runs nothing until the old one has caught
//! up.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;

use crate::worker::{AnyWorker, Call, Core, Job, Silent, depending_on};

/// The jobs that a member which gives keys away has yet to run.
///
/// A task of its own follows them, so it does not depend on the members that wait for it, which may
/// die and be replaced meanwhile.
#[derive(Clone)]
pub(super) struct FlushMarker {
    source: Arc<Core>,
    reached: watch::Receiver<bool>,
}

impl FlushMarker {
    /// `picks` closes when the giver has been sent all that it was picked for. `held` is dropped
    /// once it has run that, before anyone hears of it.
    pub(super) fn of(
        source: &Arc<Core>,
        mut picks: watch::Receiver<()>,
        guard: impl Send + 'static,
    ) -> Self {
        let ((mark_reached, reached), worker) = (watch::channel(false), AnyWorker::new(source));
        let guard = Mutex::new(Some(guard));
        let mark_reached = Arc::new(move || {
            drop(guard.lock().take());
            mark_reached.send_replace(true);
        });
        source.hive.runtime.spawn(async move {
            if !worker.is_closed() {
                let _ = picks.changed().await;
            }
            // Cleared on the giver itself, so that its next job is never taken to be in the way.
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

/// The backlogs of one move of keys. All who take the keys share it.
pub(super) struct RebalanceBarrier {
    markers: Vec<FlushMarker>,
    /// Those before this index are known to be cleared.
    first_pending: AtomicUsize,
}

impl RebalanceBarrier {
    pub(super) fn new(markers: Vec<FlushMarker>) -> Arc<Self> {
        Arc::new(Self { markers, first_pending: AtomicUsize::new(0) })
    }

    /// The backlogs that are not cleared when the iterator comes to them.
    pub(super) fn pending(&self) -> impl Iterator<Item = &FlushMarker> {
        let known = self.first_pending.load(Ordering::Acquire);
        let first_pending =
            known + self.markers[known..].iter().take_while(|it| !it.is_pending()).count();
        self.first_pending.fetch_max(first_pending, Ordering::Release);
        self.markers[first_pending..].iter().filter(|marker| marker.is_pending())
    }

    /// Keeps `taker` from the jobs that it is sent from now on, until the backlogs are cleared.
    pub(super) fn enqueue_on(self: &Arc<Self>, target: &Arc<Core>) {
        let job = Job::new_async(self.clone(), async |(): &mut (), barrier| barrier.wait().await);
        // A taker that refuses it is replaced, and the replacement is held back in turn.
        let _ = Call::new(target, job).force_tell_with(Silent);
    }

    async fn wait(&self) {
        for marker in self.pending() {
            marker.reached().await;
        }
    }
}

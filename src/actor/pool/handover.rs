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
pub(super) struct Backlog {
    giver: Arc<Core>,
    cleared: watch::Receiver<bool>,
}

impl Backlog {
    /// `picks` closes when the giver has been sent all that it was picked for. `held` is dropped
    /// once it has run that, before anyone hears of it.
    pub(super) fn of(
        giver: &Arc<Core>,
        mut picks: watch::Receiver<()>,
        held: impl Send + 'static,
    ) -> Self {
        let ((clear, cleared), worker) = (watch::channel(false), AnyWorker::new(giver));
        let held = Mutex::new(Some(held));
        let clear = Arc::new(move || {
            drop(held.lock().take());
            clear.send_replace(true);
        });
        giver.hive.runtime.spawn(async move {
            if !worker.is_closed() {
                let _ = picks.changed().await;
            }
            // Cleared on the giver itself, so that its next job is never taken to be in the way.
            if worker.call(clear.clone(), |(), clear| clear()).await.is_err() {
                worker.core().idle().await;
                clear();
            }
        });
        Self { giver: giver.clone(), cleared }
    }

    fn is_open(&self) -> bool {
        !*self.cleared.borrow()
    }

    pub(super) fn is_of(&self, worker: &Core) -> bool {
        self.giver.id == worker.id
    }

    pub(super) async fn cleared(&self) {
        let (backlog, mut cleared) = (self.clone(), self.cleared.clone());
        let cleared = async move { drop(cleared.wait_for(|cleared| *cleared).await) };
        depending_on(&self.giver, move || backlog.is_open(), cleared).await;
    }
}

/// The backlogs of one move of keys. All who take the keys share it.
pub(super) struct Handover {
    backlogs: Vec<Backlog>,
    /// Those before this index are known to be cleared.
    passed: AtomicUsize,
}

impl Handover {
    pub(super) fn new(backlogs: Vec<Backlog>) -> Arc<Self> {
        Arc::new(Self { backlogs, passed: AtomicUsize::new(0) })
    }

    /// The backlogs that are not cleared when the iterator comes to them.
    pub(super) fn open(&self) -> impl Iterator<Item = &Backlog> {
        let known = self.passed.load(Ordering::Acquire);
        let passed = known + self.backlogs[known..].iter().take_while(|it| !it.is_open()).count();
        self.passed.fetch_max(passed, Ordering::Release);
        self.backlogs[passed..].iter().filter(|backlog| backlog.is_open())
    }

    /// Keeps `taker` from the jobs that it is sent from now on, until the backlogs are cleared.
    pub(super) fn hold_back(self: &Arc<Self>, taker: &Arc<Core>) {
        let job = Job::new_async(self.clone(), async |(): &mut (), handover| handover.done().await);
        // A taker that refuses it is replaced, and the replacement is held back in turn.
        let _ = Call::new(taker, job).force_tell_with(Silent);
    }

    async fn done(&self) {
        for backlog in self.open() {
            backlog.cleared().await;
        }
    }
}

//! Keeping a key's order when it moves: its new member runs nothing until the old one has caught
//! up.

use std::future::poll_fn;
use std::sync::Arc;

use tokio::sync::watch;

use crate::worker::{AnyWorker, Call, Core, Job, Quiet, depending_on};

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
    /// once it has run that.
    pub(super) fn of(
        giver: &Arc<Core>,
        mut picks: watch::Receiver<()>,
        held: impl Send + 'static,
    ) -> Self {
        let ((clear, cleared), worker) = (watch::channel(false), AnyWorker::new(giver));
        giver.hive.runtime.spawn(async move {
            let _held = held;
            if !worker.is_closed() {
                let _ = picks.changed().await;
            }
            // Cleared on the giver itself, so that its next job is never taken to be in the way.
            if worker.call(clear.clone(), |(), clear| clear.send_replace(true)).await.is_err() {
                poll_fn(|cx| worker.core().mailbox.poll_idle(cx.waker())).await;
                clear.send_replace(true);
            }
        });
        Self { giver: giver.clone(), cleared }
    }

    pub(super) fn is_open(&self) -> bool {
        !*self.cleared.borrow()
    }

    pub(super) fn is_of(&self, worker: &Core) -> bool {
        self.giver.id == worker.id
    }
}

/// Keeps `taker` from the jobs that it is sent from now on, until `backlogs` are cleared.
pub(super) fn hold_back(taker: &Arc<Core>, backlogs: Vec<Backlog>) {
    let job = Job::new_async(backlogs, async |(): &mut (), backlogs| cleared(backlogs).await);
    // A taker that refuses it is replaced, and the replacement is held back in turn.
    let _ = Call::new(taker, job).force_into(Quiet);
}

pub(super) async fn cleared(backlogs: Vec<Backlog>) {
    for backlog in backlogs {
        let (giver, mut cleared) = (backlog.giver.clone(), backlog.cleared.clone());
        let cleared = async move { drop(cleared.wait_for(|cleared| *cleared).await) };
        depending_on(&giver, move || backlog.is_open(), cleared).await;
    }
}

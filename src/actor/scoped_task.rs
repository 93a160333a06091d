//! A tokio task that is cancelled when its target worker ends, and does not keep that worker alive.
//! Timers, feeds and a registry's idle checks run as such tasks.

use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::Poll;

use tokio::sync::SetOnce;

use super::race::race;
use crate::error::{Error, Panic, catch};
use crate::worker::{Core, Until, in_senders_span, with_current};

/// Cancels a scoped task, and tells whether it has been cancelled. Clones are the same token.
#[derive(Clone, Debug, Default)]
pub(super) struct CancelToken(Arc<SetOnce<()>>);

// `SetOnce` lacks these because of the cell for its value, but a `()` cannot be half written.
impl UnwindSafe for CancelToken {}
impl RefUnwindSafe for CancelToken {}

impl CancelToken {
    pub(super) fn cancel(&self) {
        let _ = self.0.set(());
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.0.initialized()
    }

    pub(super) async fn cancelled(&self) {
        self.0.wait().await;
    }
}

/// Whether a task that a job or hook spawns is also cancelled when that worker's current state
/// ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EndsWithCreator {
    /// For a task that a restarted state would spawn again, so that there would be two.
    Always,
    /// Only if the creator is also the target. A task for another worker outlives its creator's
    /// state, since that worker still expects the job.
    IfToSelf,
    Never,
}

/// Spawns the future that `body` makes on the runtime of `target`.
pub(super) fn spawn<F>(
    target: &Arc<Core>,
    ends_with_creator: EndsWithCreator,
    body: impl FnOnce(CancelToken) -> F,
) -> CancelToken
where
    F: Future<Output = ()> + Send + 'static,
{
    let token = CancelToken::default();
    let guard = |core: &Arc<Core>, until| {
        let token = token.clone();
        core.on_exit(until, move || token.cancel())
    };
    let creator = with_current(Arc::clone).filter(|me| match ends_with_creator {
        EndsWithCreator::Always => true,
        EndsWithCreator::IfToSelf => me.id == target.id,
        EndsWithCreator::Never => false,
    });
    let guards = (guard(target, Until::WorkerEnds), creator.map(|me| guard(&me, Until::StateEnds)));

    // Boxed, or each future that wraps the body would hold it twice.
    let mut body = Box::pin(body(token.clone()));
    let (cancelled, core) = (token.0.clone(), target.clone());
    let task = async move {
        let _guards = guards;
        let guarded = poll_fn(|cx| {
            catch(|| body.as_mut().poll(cx)).unwrap_or_else(|panic| {
                report(&core, panic);
                Poll::Ready(())
            })
        });
        race(cancelled.wait(), guarded).await;
    };
    if ends_with_creator == EndsWithCreator::Never {
        target.hive.runtime.spawn(task);
    } else {
        target.hive.runtime.spawn(in_senders_span(target, task));
    }
    token
}

/// Reports a panic of the task. The worker's state is untouched, so its panic policy does not
/// apply.
fn report(target: &Core, panic: Panic) {
    target.hive.events.report_panic(&Error::panicked(
        Some(target.label()),
        "a feed or timer",
        panic,
    ));
}

//! A task that sends to a worker without keeping it alive, and ends when it does.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use tokio::sync::Notify;

use super::race::race;
use crate::error::{Error, Panic, catch};
use crate::worker::{Core, Until, in_senders_span, with_current};

/// Ends an errand, and tells whether it has been ended.
#[derive(Clone, Debug, Default)]
pub(super) struct Switch(Arc<Flag>);

#[derive(Debug, Default)]
struct Flag {
    off: AtomicBool,
    turned_off: Notify,
}

impl Switch {
    pub(super) fn turn_off(&self) {
        self.0.off.store(true, Ordering::SeqCst);
        self.0.turned_off.notify_one();
    }

    pub(super) fn is_on(&self) -> bool {
        !self.0.off.load(Ordering::SeqCst)
    }
}

/// When an errand that is begun by a job or hook also ends with that worker's present state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EndsWithCreator {
    /// A restarted state would begin it again, and there would be two.
    Always,
    /// It is a promise made to another worker, unless it is addressed to the one that began it.
    IfToSelf,
    Never,
}

pub(super) fn spawn<F>(
    target: &Arc<Core>,
    ends_with_creator: EndsWithCreator,
    body: impl FnOnce(Switch) -> F,
) -> Switch
where
    F: Future<Output = ()> + Send + 'static,
{
    let switch = Switch::default();
    let guard = |core: &Arc<Core>, until| {
        let switch = switch.clone();
        core.on_exit(until, move || switch.turn_off())
    };
    let creator = with_current(Arc::clone).filter(|me| match ends_with_creator {
        EndsWithCreator::Always => true,
        EndsWithCreator::IfToSelf => me.id == target.id,
        EndsWithCreator::Never => false,
    });
    let guards = (guard(target, Until::WorkerEnds), creator.map(|me| guard(&me, Until::StateEnds)));

    // Boxed, or each future that wraps it would hold it twice.
    let mut body = Box::pin(body(switch.clone()));
    let (flag, core) = (switch.0.clone(), target.clone());
    let task = async move {
        let _guards = guards;
        let guarded = poll_fn(|cx| {
            catch(|| body.as_mut().poll(cx)).unwrap_or_else(|panic| {
                report(&core, panic);
                Poll::Ready(())
            })
        });
        race(flag.turned_off.notified(), guarded).await;
    };
    if ends_with_creator == EndsWithCreator::Never {
        target.hive.runtime.spawn(task);
    } else {
        target.hive.runtime.spawn(in_senders_span(target, task));
    }
    switch
}

/// The worker's state is untouched, so this is not for its panic policy.
fn report(target: &Core, panic: Panic) {
    target.hive.events.report_panic(&Error::panicked(
        Some(target.label()),
        "a feed or timer",
        panic,
    ));
}

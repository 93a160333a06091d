//! The hooks that this process has registered.

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::around::AroundFn;
use super::on_failure::{FailureFn, FailureHook};
use crate::scheduler::model::Record;
use crate::scheduler::store::Store;

#[derive(Default)]
pub(crate) struct Hooks {
    around: Mutex<Vec<Arc<AroundFn>>>,
    /// Whether `around` has a hook. It saves each attempt of a process without hooks the lock.
    has_around: AtomicBool,
    on_failure: Mutex<Vec<Arc<FailureHook>>>,
    /// Each task that calls a failure hook holds a receiver.
    calling: watch::Sender<()>,
}

impl Hooks {
    pub(crate) fn add_around(&self, hook: Arc<AroundFn>) {
        self.around.lock().push(hook);
        self.has_around.store(true, Ordering::Release);
    }

    pub(crate) fn add_on_failure(&self, hook: Box<FailureFn>) {
        self.on_failure.lock().push(Arc::new(FailureHook::new(hook)));
    }

    pub(crate) fn has_around(&self) -> bool {
        self.has_around.load(Ordering::Acquire)
    }

    /// The outermost hook comes first.
    pub(crate) fn around(&self) -> Vec<Arc<AroundFn>> {
        self.around.lock().clone()
    }

    /// Queues a call of each failure hook for each of `failed`, and returns at once.
    pub(crate) fn report(&self, failed: &[Arc<Record>], store: &Store, runtime: &Handle) {
        let hooks = self.on_failure.lock().clone();
        for hook in hooks {
            for _ in 0..hook.enqueue(failed) {
                let (hook, store, calling) =
                    (hook.clone(), store.clone(), self.calling.subscribe());
                runtime.spawn(async move {
                    hook.call_until_none_waits(&store).await;
                    drop(calling);
                });
            }
        }
    }

    /// Resolves once no call of a failure hook is queued or running.
    pub(crate) async fn failures_reported(&self) {
        self.calling.closed().await;
    }

    /// Drops the hooks, which may hold a clone of the scheduler. Queued calls are still made.
    pub(crate) fn clear(&self) {
        let around = take(&mut *self.around.lock());
        let on_failure = take(&mut *self.on_failure.lock());
        drop((around, on_failure));
    }
}

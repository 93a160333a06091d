//! Which worker runs the calling code.

use std::cell::RefCell;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::core::Core;

thread_local! {
    /// The value is `None` by the time a thread ends, and a thread local without a destructor is
    /// quicker to reach.
    static CURRENT: RefCell<ManuallyDrop<Option<Arc<Core>>>> = const { RefCell::new(ManuallyDrop::new(None)) };
}

/// Makes a worker the current worker while some code runs. The `Arc` is swapped into the thread
/// local and back, not cloned, which costs no atomic operation.
pub(crate) struct CurrentWorker(Option<Arc<Core>>);

impl CurrentWorker {
    pub(crate) fn of(core: &Arc<Core>) -> Self {
        Self(Some(core.clone()))
    }

    #[inline]
    pub(crate) fn enter<R>(&mut self, code: impl FnOnce() -> R) -> R {
        struct EnterGuard<'a>(&'a mut CurrentWorker);

        impl Drop for EnterGuard<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.swap();
            }
        }

        self.swap();
        let _guard = EnterGuard(self);
        code()
    }

    #[inline]
    fn swap(&mut self) {
        CURRENT.with_borrow_mut(|current| mem::swap(&mut **current, &mut self.0));
    }
}

pin_project! {
    /// Wraps a worker's future. Each poll is counted, and runs with that worker as the current
    /// worker.
    pub(super) struct Scoped<F> {
        #[pin]
        pub(super) future: F,
        pub(super) worker: CurrentWorker,
    }
}

impl<F: Future> Future for Scoped<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        if let Some(core) = &this.worker.0 {
            core.polls.store(core.polls.load(Relaxed).wrapping_add(1), Relaxed);
        }
        this.worker.enter(|| this.future.poll(cx))
    }
}

/// Calls `read` with the current worker, if any. `read` must not run a job, since the thread local
/// is borrowed meanwhile.
#[inline]
pub(crate) fn with_current<R>(read: impl FnOnce(&Arc<Core>) -> R) -> Option<R> {
    CURRENT.with_borrow(|current| current.as_ref().map(read))
}

#[inline]
pub(crate) fn in_worker() -> bool {
    with_current(|_| ()).is_some()
}

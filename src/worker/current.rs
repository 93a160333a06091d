//! Which worker, and which thread, runs the calling code.

use std::cell::RefCell;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::any::AnyWorker;
use super::core::Core;

thread_local! {
    static CURRENT: RefCell<Option<Arc<Core>>> = const { RefCell::new(None) };
}

/// Makes its worker the current one for a while. It is lent to the thread, not cloned, so that
/// costs no atomic operation.
pub(super) struct Badge(Option<Arc<Core>>);

impl Badge {
    pub(super) fn of(core: &Arc<Core>) -> Self {
        Self(Some(core.clone()))
    }

    #[inline]
    pub(super) fn wear<R>(&mut self, code: impl FnOnce() -> R) -> R {
        struct Worn<'a>(&'a mut Badge);

        impl Drop for Worn<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.swap();
            }
        }

        self.swap();
        let _worn = Worn(self);
        code()
    }

    #[inline]
    fn swap(&mut self) {
        let _ = CURRENT.try_with(|current| std::mem::swap(&mut *current.borrow_mut(), &mut self.0));
    }
}

pin_project! {
    /// A future that wears a badge whenever it is polled.
    pub(super) struct Wearing<F> {
        #[pin]
        pub(super) future: F,
        pub(super) badge: Badge,
    }
}

impl<F: Future> Future for Wearing<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        this.badge.wear(|| this.future.poll(cx))
    }
}

/// The worker whose job or hook is calling, or `None` anywhere else, including in a task that a job
/// has spawned.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let worker = workhive::Worker::spawn(());
/// let inside = worker.execute((), |_, ()| workhive::current().map(|me| me.id())).await?;
/// assert_eq!(inside, Some(worker.id()));
/// assert!(workhive::current().is_none());
/// # Ok(()) }
/// ```
pub fn current() -> Option<AnyWorker> {
    with_current(AnyWorker::new)
}

/// `look` must not run a job.
#[inline]
pub(crate) fn with_current<R>(look: impl FnOnce(&Arc<Core>) -> R) -> Option<R> {
    CURRENT.try_with(|current| current.borrow().as_ref().map(look)).ok().flatten()
}

pub(super) fn in_worker() -> bool {
    with_current(|_| ()).is_some()
}

/// Whether this is the process's first thread, the one that runs `main`.
///
/// On Linux it asks the kernel. Elsewhere it goes by the name `main`, which Rust gives that thread.
pub fn is_main_thread() -> bool {
    thread_local! {
        static IS_FIRST: bool =
            has_the_process_id().unwrap_or_else(|| std::thread::current().name() == Some("main"));
    }
    IS_FIRST.with(|is_first| *is_first)
}

fn has_the_process_id() -> Option<bool> {
    // The link reads `<process id>/task/<thread id>`.
    let link = std::fs::read_link("/proc/thread-self").ok()?;
    Some(link.iter().next()? == link.file_name()?)
}

//! Which worker, and which thread, runs the calling code.

use std::sync::Arc;

use super::any::AnyWorker;
use super::core::Core;

tokio::task_local! {
    pub(super) static CURRENT: Arc<Core>;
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

#[inline]
pub(crate) fn with_current<R>(look: impl FnOnce(&Arc<Core>) -> R) -> Option<R> {
    CURRENT.try_with(look).ok()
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

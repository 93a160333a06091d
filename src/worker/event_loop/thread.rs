//! Starting the thread of a thread worker.

use std::io;
use std::sync::Arc;

use crate::park::{self, ClockGuard};
use crate::worker::core::Core;

/// `task` is called on the new thread, so its future need not be `Send`.
pub(crate) fn spawn_thread<F: Future<Output = ()>>(
    core: &Arc<Core>,
    clock: ClockGuard,
    task: impl FnOnce() -> F + Send + 'static,
) -> io::Result<()> {
    clock.hold();
    let thread = std::thread::Builder::new().name(core.name().replace('\0', " ")).spawn({
        let (core, clock) = (core.clone(), clock.clone());
        move || {
            let _entered = core.hive.runtime.enter();
            park::run_thread_worker(clock, &core.is_spinning, task());
        }
    });
    thread.map(drop).map_err(|error| {
        clock.disable();
        io::Error::new(
            error.kind(),
            format!("cannot start a thread for worker {}: {error}", core.label()),
        )
    })
}

//! The worker's loop and the places where it runs: a task, a thread of its own, or the main thread.
//!
//! [`life`] takes a state from its start to its end, and over again if it restarts. [`runner`] runs
//! the jobs in between, unless a caller runs one in place at the worker's [`desk`].

mod blueprint;
mod clocks;
mod desk;
mod driven;
mod life;
mod main;
mod runner;
mod stopwatch;
mod turn;

use std::io;
use std::sync::Arc;

pub(crate) use blueprint::{Blueprint, Factory, Hooks, Overseer};
pub(super) use desk::{Lender, Loan};
pub(super) use life::Host;
pub(super) use main::main_worker;
pub use main::serve_main;
pub(super) use runner::Runner;

use super::core::Core;
use crate::park::{self, ClockGuard};

/// `life` is called on the new thread, so its future need not be `Send`.
pub(super) fn spawn_thread<F: Future<Output = ()>>(
    core: &Arc<Core>,
    clock: ClockGuard,
    life: impl FnOnce() -> F + Send + 'static,
) -> io::Result<()> {
    clock.hold();
    let thread = std::thread::Builder::new().name(core.name().replace('\0', " ")).spawn({
        let (core, clock) = (core.clone(), clock.clone());
        move || {
            let _entered = core.hive.runtime.enter();
            park::host(clock, &core.alert, life());
        }
    });
    thread.map(drop).map_err(|error| {
        clock.retire();
        io::Error::new(
            error.kind(),
            format!("cannot start a thread for worker {}: {error}", core.label()),
        )
    })
}

//! The slow-changing facts about a worker. `W` is always `Core`.

use std::task::Waker;

use slab::Slab;

use super::concurrent_waits::ConcurrentWaits;
use super::uses::Uses;
use super::waits::Waits;
use crate::error::Error;
use crate::worker::exit::Exit;

pub(crate) struct Status<W> {
    /// Set as soon as it is known that the worker will end, and how.
    pub(crate) exit: Option<Exit>,
    pub(crate) stage: Stage,
    /// A state has been ready for jobs, now or earlier.
    pub(crate) has_started: bool,
    pub(crate) panics: u32,
    pub(crate) restarts: u32,
    /// The exit callbacks have been called for the last time.
    pub(crate) callbacks_done: bool,
    pub(crate) ext: Option<Box<StatusExt<W>>>,
}

/// Where a worker is in the life of its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    Starting,
    Serving,
    Stopping,
    /// Between two states.
    Down,
    /// The last state is dropped, and `exit` is final.
    Ended,
}

/// When an exit callback is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Until {
    /// Just before the stop hook, whether or not the worker then restarts.
    StateEnds,
    WorkerEnds,
}

/// Runs around each job of a worker.
#[cfg(feature = "cluster")]
pub(crate) trait JobGate: std::any::Any + Send + Sync {
    /// Asked before each job. If not, the worker is killed.
    fn is_open(&self) -> bool;

    /// A job has returned, or a concurrent job has come to an await. It is not called for a job that
    /// panics or is aborted, and must not panic.
    fn job_ended(self: std::sync::Arc<Self>, state: &mut dyn std::any::Any);
}

type ExitCallback = Box<dyn FnOnce() + Send>;

/// The fields that many workers never need, allocated on first use.
pub(crate) struct StatusExt<W> {
    pub(super) watchers: Slab<Option<Waker>>,
    pub(crate) waits: Waits<W>,
    pub(crate) concurrent_waits: ConcurrentWaits<W>,
    pub(crate) exit_callbacks: Slab<(Until, Option<ExitCallback>)>,
    /// The error with which the worker asked to quit.
    pub(crate) quit_with: Option<Error>,
    pub(super) uses: Option<Box<Uses>>,
    #[cfg(feature = "cluster")]
    pub(crate) job_gate: Option<std::sync::Arc<dyn JobGate>>,
}

impl<W> Status<W> {
    pub(super) fn new() -> Self {
        let stage = Stage::Starting;
        Self {
            exit: None,
            stage,
            has_started: false,
            panics: 0,
            restarts: 0,
            callbacks_done: false,
            ext: None,
        }
    }

    #[inline]
    pub(crate) fn ext(&mut self) -> &mut StatusExt<W> {
        self.ext.get_or_insert_with(StatusExt::new)
    }

    /// The worker's exit, once the worker has ended.
    pub(crate) fn final_exit(&self) -> Option<Exit> {
        self.exit.clone().filter(|_| self.stage == Stage::Ended)
    }
}

impl<W> StatusExt<W> {
    #[cold]
    fn new() -> Box<Self> {
        Box::new(Self {
            watchers: Slab::new(),
            waits: Waits::new(),
            concurrent_waits: ConcurrentWaits::new(),
            exit_callbacks: Slab::new(),
            quit_with: None,
            uses: None,
            #[cfg(feature = "cluster")]
            job_gate: None,
        })
    }
}

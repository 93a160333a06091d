//! What a worker needs beyond a ready state: a way to build one, hooks, and a supervisor's gate.

use futures_core::future::BoxFuture;

use super::in_place::InPlaceOwner;
use crate::error::{BoxError, Error};
use crate::worker::core::Core;
use crate::worker::exit::Exit;

/// A spec is `Send` even if `S` is not, so it can go to the thread that will build the state.
pub(crate) struct SpawnSpec<S> {
    pub(crate) factory: Factory<S>,
    pub(crate) hooks: Option<Hooks<S>>,
    pub(crate) gate: Option<Box<dyn RestartGate>>,
    #[cfg(feature = "cluster")]
    pub(crate) job_gate: Option<std::sync::Arc<dyn crate::worker::core::JobGate>>,
    pub(in crate::worker) in_place: Option<InPlaceOwner>,
}

pub(crate) enum Factory<S> {
    /// The state was given at the spawn, or a `Once` factory has been used.
    None,
    Once(Box<dyn FnOnce() -> S + Send>),
    Many(Box<dyn FnMut() -> S + Send>),
}

pub(crate) type HookFuture<'a> = BoxFuture<'a, Result<(), BoxError>>;

pub(crate) struct Hooks<S> {
    pub(crate) start: for<'a> fn(&'a mut S) -> HookFuture<'a>,
    pub(crate) stop: for<'a> fn(&'a mut S, &'a Exit) -> HookFuture<'a>,
    pub(crate) panic: for<'a> fn(&'a mut S, &'a Error) -> HookFuture<'a>,
}

/// Decides when a worker may build a state. A supervisor gives one to each child.
pub(crate) trait RestartGate: Send {
    /// Whether the worker may be restarted after a state has ended with `exit`.
    fn restarts_after(&self, exit: &Exit) -> bool;

    /// Called when the worker has no state. `ended` is the exit of its last state, or `None` for a
    /// new worker. Resolves to whether the worker may build a state; if not, the worker ends.
    fn wait_for_start<'a>(
        &'a mut self,
        core: &'a Core,
        ended: Option<&Exit>,
    ) -> BoxFuture<'a, bool>;

    /// The new state's start hook has succeeded.
    fn started(&mut self);

    #[cfg(feature = "console")]
    fn supervisor(&self) -> crate::error::WorkerId;
}

impl<S> SpawnSpec<S> {
    pub(crate) fn new(factory: Factory<S>) -> Box<Self> {
        Box::new(Self {
            factory,
            hooks: None,
            gate: None,
            #[cfg(feature = "cluster")]
            job_gate: None,
            in_place: None,
        })
    }

    pub(crate) fn can_rebuild(&self) -> bool {
        matches!(self.factory, Factory::Many(_))
    }
}

impl<S> Factory<S> {
    pub(super) fn build(&mut self) -> Option<S> {
        if let Self::Many(build) = self {
            return Some(build());
        }
        match std::mem::replace(self, Self::None) {
            Self::Once(build) => Some(build()),
            _ => None,
        }
    }
}

//! The part of the scheduler that runs work: supervised workers, and a task for each attempt.
//!
//! The [`dispatcher`] claims work and starts an [`attempt`] for it. The [`completer`] writes how the
//! attempts ended. The [`maintenance`] holds the lease and clears up after others, and the [`constraint_monitor`]
//! watches the constraints. What they hold is in the [`in_flight`], not in their states, so a restart
//! loses nothing. Each is a part inside the one actor of [`service`], and the [`services`] hires them.

mod attempt;
mod attempt_data;
mod attempt_handle;
mod completer;
mod constraint_monitor;
mod dispatcher;
mod in_flight;
mod input;
mod kind_registry;
mod maintenance;
mod service;
mod services;
mod shared;

pub(super) use attempt_data::{AttemptData, SavedProgress};
#[cfg(feature = "testing")]
pub(crate) use attempt_handle::AttemptHandle;
pub use attempt_handle::StopReason;
pub(super) use kind_registry::WorkFn;
pub(super) use services::Services;
pub(crate) use shared::Shared;

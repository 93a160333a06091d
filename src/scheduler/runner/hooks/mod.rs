//! The user's hooks. [`around`] runs an attempt inside the hooks that wrap it, each of which gets a
//! [`hooked_attempt`]. [`on_failure`] queues the calls of the failure hooks, each of which gets a
//! [`failed_work`]. [`registry`] holds both sorts, and [`guarded`] contains their panics.

mod around;
mod failed_work;
mod guarded;
mod hooked_attempt;
mod on_failure;
mod registry;

pub(super) use around::{TimeLimits, run_in_hooks};
pub use failed_work::FailedWork;
pub(super) use hooked_attempt::AttemptDetails;
pub use hooked_attempt::{AttemptResult, HookedAttempt};
pub(super) use registry::Hooks;

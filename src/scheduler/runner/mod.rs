//! The part of the scheduler that runs work: supervised workers, and a task for each attempt.
//!
//! The [`dispatcher`] claims work and starts an [`attempt`] for it. The [`recorder`] writes how the
//! attempts ended. The [`keeper`] holds the lease and clears up after others, and the [`sentry`]
//! watches the constraints. What they hold is in the [`ledger`], not in their states, so a restart
//! loses nothing. Each is a part inside the one actor of [`pace`], and the [`crew`] hires them.

mod attempt;
mod brief;
mod crew;
mod dispatcher;
mod input;
mod keeper;
mod ledger;
mod pace;
mod recorder;
mod roster;
mod run;
mod sentry;
mod shared;

pub(super) use brief::{Brief, Notes};
pub(super) use crew::Crew;
pub(super) use roster::Handler;
#[cfg(feature = "testing")]
pub(crate) use run::Run;
pub use run::StopReason;
pub(crate) use shared::Shared;

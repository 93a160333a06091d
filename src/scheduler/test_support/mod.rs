//! What `crate::testing` needs from inside the scheduler: a [`fake_attempt`] for `TestContext`, and
//! `hooks` into a running scheduler for `TestDriver`.
//!
//! It may use all other modules of the scheduler.

mod fake_attempt;
#[cfg(feature = "sqlite-store")]
mod hooks;

pub(crate) use fake_attempt::FakeAttempt;
#[cfg(feature = "sqlite-store")]
pub(crate) use hooks::TestHooks;

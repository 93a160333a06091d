//! Whether a work's constraints hold in this process. [`conditions`] has the application's named
//! conditions and overrides, and asks the [`system`] about the rest. The system reads the `sensors`
//! if the feature `device-constraints` is on, and is the stub in `no_system.rs` otherwise.
//!
//! It may use `model`.

mod conditions;
#[cfg(feature = "device-constraints")]
mod sensors;
#[cfg_attr(not(feature = "device-constraints"), path = "no_system.rs")]
mod system;

pub(super) use conditions::Conditions;
pub use conditions::Override;
pub(super) use system::System;

//! Whether a work's constraints hold in this process. [`conditions`] has the application's named
//! conditions and overrides, and asks the [`sensors`] about the rest.
//!
//! It may use `model`.

mod conditions;
mod sensors;

pub(super) use conditions::Conditions;
pub use conditions::Override;
pub(super) use sensors::SENSOR_INTERVAL;

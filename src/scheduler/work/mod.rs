//! What users write and schedule. They implement the [`traits`], [`register`] their workers, and
//! [`schedule`] a [`request`] or a [`chain`], which gives a [`scheduled`] handle. A worker runs
//! with a [`context`], inside any [`hooks`]. [`run_now`] runs a function without storing anything.
//!
//! It may use `inspect`, `client`, `runner`, `constraints`, `ops`, `store` and `model`.

mod chain;
mod context;
mod hooks;
mod register;
mod request;
mod run_now;
mod schedule;
mod scheduled;
mod traits;

pub use chain::{Chain, ChainStep};
pub use context::{Saving, WorkContext};
pub use register::Registration;
pub use request::{Existing, ExistingPeriodic, Once, Periodic, Untyped, WorkRequest};
pub use scheduled::{Schedulable, Scheduled, ScheduledChain};
pub use traits::{BackgroundWorker, BlockingWorker, Work};

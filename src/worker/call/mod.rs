//! Every way of sending a job.
//!
//! [`builder`] has the `Call` and its options. Every call is then queued by the one function in
//! [`send`], after [`waiting`] for room if it must. [`pending`] follows a queued call for its
//! caller. [`forward`], [`resume_with`] and [`deferred`] take a job's output further. [`concurrent`]
//! and [`local`] address two further kinds of async job. [`guarded`], `permit` and `respond` are ways of
//! sending for the layers above.
//!
//! This module may use all of `worker` except `hive`, `dispatch` and `main_thread`.

mod builder;
mod concurrent;
mod deferred;
mod forward;
mod guarded;
mod local;
mod pending;
#[cfg(feature = "tower")]
mod permit;
mod refused;
#[cfg(feature = "cluster")]
mod respond;
mod resume_with;
mod send;
mod waiting;

pub use builder::Call;
pub use concurrent::ConcurrentJob;
pub use deferred::Deferred;
pub use forward::Resumed;
pub(crate) use guarded::in_senders_span;
#[cfg(feature = "tower")]
pub(crate) use permit::Permit;
pub use refused::Refused;
#[cfg(feature = "cluster")]
pub(crate) use respond::Responder;
pub use resume_with::ResumedWith;
pub use send::{Ask, Route, Tell};

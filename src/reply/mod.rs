//! A job's result on its way back: the [`future`] that gives it, the [`oneshot`] channel under that
//! future, and the guard that makes an unread failure a [`dead_letter`]. [`flatten`] joins a
//! job's own `Result` with that of its call.
//!
//! This module may use `park` and the helpers at the crate's root. It reaches a worker only through
//! the [`CallMonitor`] trait.

mod dead_letter;
mod flatten;
mod future;
pub(crate) mod oneshot;

pub(crate) use dead_letter::DeadLetterGuard;
pub use flatten::Flatten;
pub use future::Reply;
pub(crate) use future::{CallMonitor, ReplyReceiver, ReplySender, cancelled, read_failure};

//! A job's result on its way back: the [`future`] that gives it, the [`oneshot`] channel under that,
//! and the guard that makes a failure which nobody reads a [`dead_letter`].

mod dead_letter;
mod future;
pub(crate) mod oneshot;

pub(crate) use dead_letter::DeadLetterGuard;
pub use future::Reply;
pub(crate) use future::{CallMonitor, ReplyReceiver, ReplySender, cancelled, read_failure};

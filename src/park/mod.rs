//! Waiting outside a worker's mailbox: blocking a plain thread on a future, and deadlines.
//!
//! [`block`] is how thread workers sleep and how `wait` waits, after a short [`spin`] where that
//! pays. [`clock`] holds a paused clock while such a thread is awake. A [`deadline`] works for
//! tasks and blocked threads alike, and the deadlines of tasks use a [`shared_timer`].
//!
//! Of this crate, the module uses only `spin_lock`.

mod block;
#[cfg_attr(not(feature = "testing"), path = "clock_noop.rs")]
mod clock;
mod deadline;
mod shared_timer;
mod spin;

pub(crate) use block::{assert_may_block, is_blocking, is_in_wait, run_thread_worker, wait};
pub(crate) use clock::ClockGuard;
pub(crate) use deadline::{Deadline, now};
pub(crate) use spin::spin_for_result;

//! What a worker's handles and its event loop share. None of it knows the type of the state.
//!
//! [`shared`] has the `Core` itself: the mailbox, the [`status`] with the job's [`waits`] and the
//! [`concurrent_waits`], and a reference to the [`hive_inner`]. [`control`] has the operations by
//! which the layers above stop and inspect a worker, and a [`watcher`] waits for its status to
//! change. [`unread`] reports an `Err` that nobody receives. [`uses`] has what goes on for a worker
//! outside its mailbox, each under a [`use_guard`].
//!
//! Within `worker`, this module may use only `mailbox`, `envelope`, `exit` and `observe`.

mod concurrent_waits;
mod control;
mod hive_inner;
#[cfg(feature = "cluster")]
mod job_gate;
mod shared;
mod status;
mod unread;
mod use_guard;
mod uses;
mod waits;
mod watcher;

pub(super) use concurrent_waits::SharedWaits;
pub(crate) use hive_inner::HiveInner;
pub(crate) use shared::Core;
pub(super) use shared::{CoreConfig, StateType};
pub(crate) use status::Until;
pub(super) use status::{Stage, Status};
pub(crate) use uses::HandleAddress;
pub(super) use waits::{Awaited, ForwardedCall, Round, VictimRank, WaitEdge, Waits};
pub(super) use watcher::Watcher;
#[cfg(feature = "cluster")]
pub(crate) use {job_gate::RunningJobId, status::JobGate};

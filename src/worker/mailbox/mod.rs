//! The queue between senders and one worker. It is private to `worker`, and knows nothing of jobs
//! or workers but their ids.
//!
//! Senders push into a locked buffer ([`queue`]). The worker swaps that buffer out whole and runs
//! the batch without the lock ([`receiver`]), so a backlog costs it no atomic read-modify-write per
//! job. Whatever must reach the worker in the middle of a batch raises a [`Signal`] ([`control`]).
//!
//! [`capacity`] has the two ways to hold a place without a job: waiting in the [`waitlist`], and
//! [`reservations`] for forwarded outputs. [`in_place`] lets a caller use an idle worker's state.
//! [`concurrent`] counts the jobs that the worker has taken and that go on beside later ones.

mod capacity;
mod concurrent;
mod control;
mod in_place;
mod queue;
mod receiver;
mod reservations;
mod waitlist;

pub(super) use control::Interruption;
pub(super) use queue::{
    Admission, ErasedState, EvictReason, JobSeq, Mailbox, Phase, Priority, PushGuard, Signal,
    TrySendError,
};
pub(super) use receiver::{Next, Receiver};
pub(super) use waitlist::WaiterKey;

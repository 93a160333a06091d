//! The queue between senders and one worker, and the type-erased job that travels through it.
//!
//! Senders push into a locked buffer ([`queue`], [`send`]). The worker swaps that buffer out whole
//! and runs it without the lock ([`inbox`]), so a backlog costs it no atomic read-modify-write per
//! job. Whatever must reach it in the middle of a batch raises a [`Signal`] ([`control`]).
//!
//! An idle worker can also lend its state to a caller ([`loan`]).
//!
//! The model tests compile the queue's files with loom in place of [`primitives`].

mod control;
mod envelope;
mod feeders;
mod inbox;
mod loan;
mod primitives;
mod queue;
mod room;
mod send;

pub(crate) use control::Interruption;
pub(crate) use envelope::{Envelope, Step, Task};
pub(crate) use inbox::{Fate, Inbox, Next};
pub(crate) use loan::Desk;
pub(crate) use queue::{Lane, Mailbox, Phase, Signal, Ticket};
pub(crate) use room::Turn;
pub(crate) use send::{Entrance, Pass, Refusal};

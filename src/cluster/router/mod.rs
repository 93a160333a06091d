//! Takes each call to its entity's owner, and brings the answer back.
//!
//! A call waits in the [`lane`] of its entity until it has an owner and credit, and then goes over
//! the [`link`] to that [`peer`]. [`calls`] has the rules, and [`shared`] the lock around them.
//!
//! It may use `transport`, `metrics` and `model`.

mod calls;
mod lane;
mod link;
mod peer;
mod shared;

pub(crate) use calls::{Admission, CallResult, LocalCall, Waiter};
pub(crate) use shared::Router;

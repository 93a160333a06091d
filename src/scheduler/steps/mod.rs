//! The steps in a work's life. Each reads what it needs from a store, applies the rules and writes
//! the result back, in the same way for every database.

mod amend;
mod claim;
mod finish;
mod graph;
mod read;
mod retry;
mod schedule;
mod unique;
mod upkeep;

#[cfg(all(feature = "testing", feature = "sqlite"))]
pub(super) use amend::Adjust;
pub(super) use amend::{Cancel, Note};
pub(super) use claim::{Claim, Claimed, Want};
pub(super) use finish::{Finish, Report};
pub(super) use read::{Count, Find, Offer, ParentOutputs, Survey, Surveyed};
pub(super) use retry::Retry;
pub(super) use schedule::{Placed, Schedule};
pub(super) use upkeep::{Claims, Leave, Prune, Renew, Rescue};

/// The most records that one step changes where the rest can be left to the next.
pub(super) const PAGE: usize = 1000;

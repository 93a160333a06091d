//! The steps in a work's life. Each reads what it needs from a store, applies the rules and writes
//! the result back, in the same way for every database.

mod claim;
mod finish;
mod graph;
mod maintenance;
mod read;
mod retry;
mod schedule;
mod unique;
mod update;

pub(super) use claim::{Claim, Claimed, KindCapacity};
pub(super) use finish::{Completion, Finish};
pub(super) use maintenance::{Deregister, ListClaims, Prune, Renew, Rescue};
pub(super) use read::{Count, Find, FindWithWaits, FoundWithWaits, NodeKinds, ParentOutputs};
pub(super) use retry::Retry;
pub(super) use schedule::{Placed, Schedule};
#[cfg(all(feature = "testing", feature = "sqlite-store"))]
pub(super) use update::Adjust;
pub(super) use update::{Cancel, SaveProgress};

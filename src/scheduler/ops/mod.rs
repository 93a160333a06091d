//! The operations on the store, each a type that implements `StoreOp`. An operation reads records
//! through `Tx`, applies the rules of `model` and writes the result back, in the same way for every
//! database.
//!
//! Work goes through [`schedule`], [`claim`] and [`complete`]. [`update`] and [`retry`] change it on
//! request, [`pause`] holds it back, [`read`] queries it, and [`maintenance`] handles leases and
//! pruning. [`graph`], [`unique`] and [`skip_locked`] have helpers for chains, unique names and
//! locked records. [`expire`] ends the work that has missed its deadline. [`reports`] reads
//! histories, processes and each kind's figures, [`related`] the chain around some work, and
//! `overview` what only the console shows.
//!
//! A claim visits partitions in a [`claim_order`], and leaves work that has a key to
//! [`claim_keyed`]. [`key_waits`] tells why such work waits, and [`prune_keys`] clears up after it.
//!
//! It may use `store` and `model`.

mod claim;
mod claim_keyed;
mod claim_order;
mod complete;
mod expire;
mod graph;
mod key_waits;
mod maintenance;
#[cfg(feature = "console")]
mod overview;
mod page;
mod pause;
mod prune_keys;
mod read;
mod related;
mod reports;
mod retry;
mod schedule;
mod skip_locked;
mod unique;
mod update;

pub(super) use claim::{Claim, ClaimResult, Claimed, KindCapacity, Search};
pub(super) use complete::{Complete, Completion, Unrecorded};
pub(super) use expire::{Expire, NextDeadline, ReadClock};
pub(super) use maintenance::{
    Deregister, ListClaims, ListStopping, NodeDescription, Prune, Renew, Rescue,
};
#[cfg(feature = "console")]
pub(super) use overview::{CountLimits, SummariseKindsRoughly, TallyFinished};
pub(super) use pause::{ListPauses, SetPaused};
pub(super) use prune_keys::PruneKeys;
pub(super) use read::{
    Count, Find, FindEnded, FindLabels, FindWithWaits, FoundWithWaits, NodeKinds, ParentOutputs,
};
pub(super) use related::{FindRelated, Related};
pub(super) use reports::{
    Figures, KindFigures, ListNodes, LiveNode, MeasureQueues, ReadHistory, ReadPayload,
    SummariseKinds,
};
pub(super) use retry::{Retry, RetryBatch};
pub(super) use schedule::{Placed, Schedule};
#[cfg(all(feature = "testing", feature = "sqlite-store"))]
pub(super) use update::Adjust;
pub(super) use update::{Cancel, SaveProgress};

//! The rules of work, as plain functions over plain data with `now` passed in. Nothing here reads a
//! clock or a store.

mod backoff;
mod cadence;
mod constraints;
pub(super) mod error;
mod failure;
mod life;
mod limits;
mod merge;
mod plan;
mod record;
pub(super) mod text;
mod time;
mod work_error;

pub use backoff::Backoff;
pub(crate) use cadence::Cadence;
pub use constraints::{Constraint, Constraints, Network};
pub(crate) use constraints::{Facts, Needs};
pub use failure::WorkFailure;
pub(crate) use life::Outcome;
pub(crate) use limits::{Limits, Rate, Window};
pub use merge::Merger;
pub(crate) use plan::{Item, Plan, Policy};
pub use plan::{OutOfQuota, Placement};
#[cfg(feature = "postgres")]
pub(crate) use record::random_number;
pub(crate) use record::{NodeId, Record, Spec};
pub use record::{WorkId, WorkState};
pub(crate) use time::Time;
pub use work_error::{WorkError, WorkResult};

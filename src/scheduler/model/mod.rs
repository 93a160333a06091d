//! Plain data, and plain functions over it with `now` passed in. Nothing here reads a clock or a
//! store.
//!
//! A request becomes a [`plan`], and each piece of work in the plan a [`record`]. [`transitions`]
//! moves a record from state to state, following its [`backoff`], [`recurrence`] and [`expiry`].
//! [`redefine`] applies a later request of the same name, which may [`debounce`] the work.
//! [`constraints`] and [`limits`] say when work may start, and [`marks`] sets apart the work that
//! is claimed by other rules. [`codec`] checks and encodes what users give the store.
//! [`history`] is what is kept of past attempts.
//!
//! It may use no other module of the scheduler.

mod backoff;
pub(super) mod codec;
mod constraints;
mod cron;
mod debounce;
pub(super) mod error;
mod expiry;
mod failure;
mod history;
mod ids;
mod limits;
mod marks;
mod merge;
mod pause;
mod plan;
mod record;
mod recurrence;
mod redefine;
mod settings;
pub(super) mod text;
mod time;
mod transitions;
mod work_error;

pub use backoff::Backoff;
pub use constraints::{Constraint, Constraints, Network};
pub(crate) use constraints::{ConstraintValues, Needs};
pub(crate) use debounce::Debounce;
pub(crate) use expiry::Span;
pub use failure::WorkFailure;
pub use history::AttemptOutcome;
pub(crate) use history::Events;
pub(crate) use history::{HISTORY_LEN, HistoryEntry, Process};
pub(crate) use ids::NodeId;
pub use ids::WorkId;
#[cfg(any(feature = "postgres-store", feature = "cluster"))]
pub(crate) use ids::random_number;
pub(crate) use limits::{Limits, Rate, Window};
pub(crate) use marks::{ISOLATED_FROM_LOSSES, KeyStage, Marks};
pub use merge::Merger;
pub use pause::Pause;
pub use plan::{OutOfQuota, Placement};
pub(crate) use plan::{Plan, PlannedWork, UniquePolicy};
pub use record::WorkState;
pub(crate) use record::{Record, Spec};
pub(crate) use recurrence::Recurrence;
#[cfg_attr(not(feature = "sqlite-store"), expect(unreachable_pub))]
pub use settings::Durability;
pub(crate) use settings::{OpenMode, Settings};
pub(crate) use time::Time;
pub(crate) use transitions::Outcome;
pub use work_error::{WorkError, WorkResult};

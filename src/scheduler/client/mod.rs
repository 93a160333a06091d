//! What users hold: the scheduler's [`handle`] and its [`builder`]. The handle owns an
//! [`insert_batcher`] and the [`run_now_table`], which the runner does not need. The builder also
//! gives a store's [`migrations`] as SQL.
//!
//! It may use `runner`, `constraints`, `ops`, `store` and `model`. `work` and `inspect` add the
//! handle's other methods.

mod builder;
mod handle;
mod insert_batcher;
mod migrations;
mod run_now_table;

pub use builder::SchedulerBuilder;
pub use handle::Scheduler;
pub(super) use handle::WeakScheduler;
pub(super) use insert_batcher::InsertBatcher;
pub use migrations::Migrations;

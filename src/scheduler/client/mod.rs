//! What users hold: the scheduler's [`handle`] and its [`builder`], with the state that only a
//! handle has, an [`insert_batcher`] and the [`run_now_table`].
//!
//! It may use `runner` and all that is below it. `work` and `inspect` add the handle's other methods.

mod builder;
mod handle;
mod insert_batcher;
mod run_now_table;

pub use builder::SchedulerBuilder;
pub use handle::Scheduler;
pub(super) use handle::WeakScheduler;
pub(super) use insert_batcher::InsertBatcher;

//! Durable background work, on SQLite or, across machines, PostgreSQL.
//!
//! ```
//! use serde::{Deserialize, Serialize};
//! use workhive::scheduler::{Scheduler, Work, WorkContext, WorkRequest, WorkResult};
//!
//! #[derive(Work, Serialize, Deserialize)]
//! #[work(id = "billing.send-invoice", output = String)]
//! struct SendInvoice {
//!     invoice: u64,
//! }
//!
//! async fn send_invoice(work: SendInvoice, _cx: WorkContext) -> WorkResult<String> {
//!     Ok(format!("receipt for invoice {}", work.invoice))
//! }
//!
//! # #[cfg(not(feature = "sqlite-store"))] fn main() {}
//! # #[cfg(feature = "sqlite-store")]
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let scheduler = Scheduler::in_memory().await?; // or `Scheduler::open("sqlite://work.db")`
//! scheduler.register_fn(send_invoice)?;
//! scheduler.start().await?;
//!
//! let work = scheduler.schedule(WorkRequest::once(SendInvoice { invoice: 7 })).await?;
//! assert_eq!(work.output().await?, "receipt for invoice 7");
//! # Ok(()) }
//! ```
//!
//! Work runs at least once. A [`WorkRequest`] says when and how, a [`Chain`] puts requests in
//! order, and a [`WorkInfo`] tells how work stands and why it waits.

// Each module may use only those after it in this list: `test_support`, `work`, `inspect`,
// `client`, `runner`, `constraints`, `ops`, `store`, `model`. Each one's `mod.rs` says what lives
// there.
mod client;
mod constraints;
mod inspect;
mod model;
mod ops;
mod runner;
mod store;
#[cfg(feature = "testing")]
pub(crate) mod test_support;
mod work;

/// For implementing [`BackgroundWorker`].
pub use async_trait::async_trait;
pub use client::{Migrations, Scheduler, SchedulerBuilder};
pub use constraints::Override;
pub use inspect::{AttemptInfo, KindInfo, OldestDue, ProcessId, ProcessInfo, RegisteredKind};
pub use inspect::{Counts, Observation, Page, Query, Wait, WorkInfo};
pub use inspect::{PeriodicSchedule, RetryReport, WorkDetails};
pub use model::AttemptOutcome;
#[cfg(feature = "sqlite-store")]
pub use model::Durability;
pub use model::error::{SchedulerError, SchedulerErrorKind};
pub use model::{
    Backoff, Constraint, Constraints, Merger, Network, OutOfQuota, Pause, Placement, WorkError,
    WorkFailure, WorkId, WorkResult, WorkState,
};
pub use runner::{AttemptResult, FailedWork, HookedAttempt, StopReason};
#[cfg(feature = "console")]
pub(crate) use store::Tally;
pub use work::{
    BackgroundWorker, BlockingWorker, Chain, ChainStep, Existing, ExistingPeriodic, Once, Periodic,
    Registration, Saving, Schedulable, Scheduled, ScheduledChain, Untyped, Work, WorkContext,
    WorkRequest,
};
/// Implements [`Work`](trait@Work), with `#[work(id = "…", output = Type)]`.
///
/// The id becomes [`Work::KIND`], and is checked at compile time: 1 to 128 ASCII letters, digits
/// and `. _ - : /`. The output is `()` unless it is given. The type needs serde's `Serialize` and
/// `Deserialize` too.
pub use workhive_macros::Work;
#[cfg(feature = "cluster")]
pub(crate) use {
    model::{OpenMode, Plan, Time, random_number},
    store::{Changes, Sql, Store, StoreOp, StoreRetry, Tx, Value},
};

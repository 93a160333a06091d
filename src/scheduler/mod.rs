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
//! # #[cfg(not(feature = "sqlite"))] fn main() {}
//! # #[cfg(feature = "sqlite")]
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

// From the bottom up: `rules` are plain functions, a `store` is a database's operations, `steps`
// apply the rules to any store, the `runner` takes those steps in time, and the rest is what users
// call.
mod builder;
mod chain;
mod changes;
mod clerk;
mod conditions;
mod context;
mod counts;
mod handle;
mod info;
mod inspect;
mod json;
mod observe;
mod query;
mod register;
mod request;
#[cfg(all(feature = "testing", feature = "sqlite"))]
pub(crate) mod rig;
mod rules;
mod run_now;
mod runner;
mod scheduled;
mod sensors;
mod settings;
#[cfg(feature = "testing")]
pub(crate) mod staging;
mod steps;
mod store;
mod trouble;
mod work;

/// For implementing [`BackgroundWorker`].
pub use async_trait::async_trait;
pub use builder::SchedulerBuilder;
pub use chain::{Chain, ChainStep};
pub use conditions::Override;
pub use context::{Saving, WorkContext};
pub use counts::Counts;
pub use handle::Scheduler;
pub use info::{Wait, WorkInfo};
pub use observe::Observation;
pub use query::{Page, Query};
pub use register::Registration;
pub use request::{Existing, ExistingPeriodic, Once, Periodic, WorkRequest};
pub use rules::error::{SchedulerError, SchedulerErrorKind};
pub use rules::{
    Backoff, Constraint, Constraints, Merger, Network, OutOfQuota, Placement, WorkError,
    WorkFailure, WorkId, WorkResult, WorkState,
};
pub use runner::StopReason;
pub use scheduled::{Schedulable, Scheduled, ScheduledChain};
#[cfg(feature = "sqlite")]
pub use settings::Durability;
pub use work::{BackgroundWorker, BlockingWorker, Work};
/// Implements [`Work`](trait@Work), with `#[work(id = "…", output = Type)]`.
///
/// The id becomes [`Work::KIND`], and is checked at compile time: 1 to 128 ASCII letters, digits
/// and `. _ - : /`. The output is `()` unless it is given. The type needs serde's `Serialize` and
/// `Deserialize` too.
pub use workhive_macros::Work;

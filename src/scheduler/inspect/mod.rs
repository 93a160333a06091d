//! What users read of stored work: its [`info`], a [`query`] and its [`counts`], their [`json`]
//! forms, and streams that [`observe`] changes. [`manage`] has the scheduler's methods for these,
//! and for cancelling, retrying and pruning; [`retry_all`] and [`pause`] have more. [`read`] makes the
//! infos, and [`watch`] follows the store for all waiters and observers.
//!
//! [`history`], [`processes`], [`kinds`], [`schedule`] and [`details`] are for tools, which lack the
//! work's Rust types, and [`explain`] puts the reasons for a wait into words. `overview` is for the
//! console alone.
//!
//! It may use `client`, `runner`, `constraints`, `ops`, `store` and `model`.

mod counts;
mod details;
mod explain;
mod history;
mod info;
mod json;
mod kinds;
mod manage;
mod observe;
#[cfg(feature = "console")]
mod overview;
mod pause;
mod processes;
mod query;
mod read;
mod retry_all;
mod schedule;
mod watch;

pub use counts::Counts;
pub use details::WorkDetails;
pub use history::AttemptInfo;
pub use info::{Wait, WorkInfo};
pub use kinds::{KindInfo, OldestDue};
pub use observe::Observation;
pub use processes::{ProcessId, ProcessInfo, RegisteredKind};
pub use query::{Page, Query};
pub use retry_all::RetryReport;
pub use schedule::PeriodicSchedule;
pub(super) use watch::Watcher;

//! What users read of stored work: its [`info`], a [`query`] and its [`counts`], their [`json`]
//! forms, and streams that [`observe`] changes. [`manage`] has the scheduler's methods for these,
//! and for cancelling, retrying and pruning, and [`pause`] those for pauses. [`read`] makes the
//! infos, and [`watch`] follows the store for all waiters and observers. [`history`], [`processes`]
//! and [`kinds`] are for consoles, which lack the work's Rust types.
//!
//! It may use `client`, `runner`, `constraints`, `ops`, `store` and `model`.

mod counts;
mod history;
mod info;
mod json;
mod kinds;
mod manage;
mod observe;
mod pause;
mod processes;
mod query;
mod read;
mod watch;

pub use counts::Counts;
pub use history::AttemptInfo;
pub use info::{Wait, WorkInfo};
pub use kinds::{KindInfo, OldestDue};
pub use observe::Observation;
pub use processes::{ProcessId, ProcessInfo, RegisteredKind};
pub use query::{Page, Query};
pub(super) use watch::Watcher;

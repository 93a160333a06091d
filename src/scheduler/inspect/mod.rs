//! What users read of stored work: its [`info`], a [`query`] and its [`counts`], their [`json`]
//! forms, and streams that [`observe`] changes. [`manage`] has the scheduler's methods for these,
//! and for cancelling, retrying and pruning. [`pause`] has those for pauses.
//!
//! It may use `client`, `runner`, `constraints`, `ops`, `store` and `model`.

mod counts;
mod info;
mod json;
mod manage;
mod observe;
mod pause;
mod query;

pub use counts::Counts;
pub use info::{Wait, WorkInfo};
pub use observe::Observation;
pub(super) use observe::{until, until_all_finished};
pub use query::{Page, Query};

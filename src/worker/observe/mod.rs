//! What a worker shows of itself: a hive's [`events`], a worker's [`info`], and [`metrics`]. For the
//! console there are also a [`job_name`] and a log of `incidents`. These are plain data and counters, and know nothing of `Core`.

mod events;
#[cfg(feature = "console")]
mod incidents;
mod info;
mod job_name;
mod metrics;

pub(super) use events::{BACKLOG, EventBus, log_dead_letter, log_unread_error};
pub use events::{Event, Events};
#[cfg(feature = "console")]
pub(super) use incidents::{IncidentKind, Incidents};
pub use info::{WorkerInfo, WorkerState};
pub(super) use job_name::JobName;
pub(super) use metrics::{JobStart, Metrics};

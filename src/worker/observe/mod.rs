//! What a worker shows of itself: a hive's [`events`], a worker's [`info`], and [`metrics`]. These
//! are plain data and counters, and know nothing of `Core`.

mod events;
mod info;
mod metrics;

pub(super) use events::{BACKLOG, EventBus, log_dead_letter, log_unread_error};
pub use events::{Event, Events};
pub use info::{WorkerInfo, WorkerState};
pub(super) use metrics::{JobStart, Metrics};

//! Workers: their handles, the ways of sending to them, the loop that runs them and their hive.
//!
//! [`core`] is what a worker's handles and its loop share. [`call`] puts a [`job`] into the mailbox
//! and [`host`] takes it out and runs it. [`deadlock`] watches the waits between workers.

mod any;
mod builder;
mod call;
mod core;
mod current;
mod deadlock;
pub mod dispatch;
mod exit;
mod handle;
mod hive;
mod host;
mod job;
mod lease;
mod meter;
mod status;
mod stopped;

pub use any::{AnyWorker, WeakWorker};
pub use builder::{OnPanic, WorkerBuilder};
pub use call::{Ask, Call, Deferred, Refused, Resumed, Route, Tell};
pub use current::{current, is_main_thread};
pub use exit::{Exit, Terminate};
pub use handle::Worker;
pub use hive::{Event, Events, Hive, Shutdown, ShutdownReport, WorkerInfo, WorkerState};
pub use host::serve_main;
pub use job::{AsyncJob, Job};
pub use stopped::Stopped;

// What the actor layer builds on.
#[cfg(feature = "tower")]
pub(crate) use self::call::Room;
pub(crate) use self::call::{Nobody, Quiet, Sink, senders_span};
pub(crate) use self::core::Core;
pub(crate) use self::current::with_current;
pub(crate) use self::deadlock::depending_on;
pub(crate) use self::host::{Blueprint, Factory, Hooks, Overseer};
pub(crate) use self::job::{Captures, Function};
pub(crate) use self::lease::{Lease, Until};

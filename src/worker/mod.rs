//! Workers: their handles, the ways of sending to them, the loop that runs them and their hive.
//!
//! [`call`] puts a [`job`] into the [`mailbox`], in an [`envelope`], and the [`event_loop`] takes
//! it out and runs it. [`core`] is what the two sides share, and [`deadlock`] watches the waits
//! between workers.
//!
//! This module may use `reply`, `park` and the helpers at the crate's root, and knows nothing of
//! actors. `docs/architecture.md` lists the order in which its own modules may use each other.

mod access;
mod any;
mod builder;
mod call;
mod core;
mod current;
mod deadlock;
pub mod dispatch;
mod envelope;
mod event_loop;
mod exit;
mod handle;
mod hive;
mod job;
mod mailbox;
mod main_thread;
mod observe;
mod on_exit;
mod progress;
mod promise;
mod snapshot;
mod span;
mod started;
mod stopped;
mod table;
mod weak;

pub use access::Access;
pub use any::{AnyWorker, current};
pub use builder::WorkerBuilder;
pub use call::{Ask, Call, ConcurrentJob, Deferred, Refused, Resumed, ResumedWith, Route, Tell};
pub use exit::{Exit, OnPanic, Terminate};
pub use handle::Worker;
pub use hive::{Hive, Shutdown, ShutdownOptions, ShutdownReport};
pub use job::{AsyncJob, Job};
pub use main_thread::{is_main_thread, serve_main};
pub use observe::{Event, Events, WorkerInfo, WorkerState};
pub use promise::{Promise, promise};
pub use started::Started;
pub use stopped::Stopped;
pub use weak::WeakWorker;

// What the actor layer builds on.
#[cfg(feature = "tower")]
pub(crate) use self::call::Permit;
pub(crate) use self::call::in_senders_span;
pub(crate) use self::core::{Core, HandleAddress, Until};
pub(crate) use self::current::with_current;
pub(crate) use self::deadlock::depending_on;
pub(crate) use self::event_loop::{Factory, Hooks, RestartGate, SpawnSpec};
#[cfg(feature = "console")]
pub(crate) use self::hive::Sample;
pub(crate) use self::job::{Captures, Function, Silent, TellGuard};
pub(crate) use self::on_exit::ExitGuard;
// What entities build on.
#[cfg(feature = "cluster")]
pub(crate) use self::{
    call::Responder,
    core::{JobGate, RunningJobId},
    current::{CurrentWorker, in_worker},
    event_loop::HookFuture,
};

//! Actors for async Rust services, on tokio.

// The macros' expansions say `::workhive`, also inside this crate.
extern crate self as workhive;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
mod actor;
mod backoff;
mod brief_lock;
mod error;
#[cfg(doctest)]
mod guides;
mod mailbox;
mod park;
#[cfg(feature = "reachability")]
pub mod reachability;
mod reply;
#[cfg(any(feature = "sqlite", feature = "postgres"))]
pub mod scheduler;
pub mod sync;
#[cfg(feature = "testing")]
pub mod testing;
mod worker;

pub use actor::{
    Actor, Child, Feed, Handle, Handler, Host, KeyTaken, Member, Message, OnTask, OnThread, Pool,
    Recipient, Registry, Strategy, Supervisor, SupervisorBuilder, Timer, Topic, TopicStream, jobs,
};
pub use error::{BoxError, Error, ErrorKind, WorkerId};
pub use reply::{Promise, Reply, promise};
pub use worker::{
    AnyWorker, Ask, AsyncJob, Builder, Call, Deferred, Event, Events, Exit, Hive, Job, OnPanic,
    Refused, Resumed, Route, Shutdown, ShutdownReport, Stopped, Tell, Terminate, WeakWorker,
    Worker, WorkerInfo, WorkerState, current, dispatch, is_main_thread, serve_main,
};

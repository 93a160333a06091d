//! Actors for async Rust services, on tokio.

mod error;
mod mailbox;
mod park;
mod reply;
mod worker;

pub use error::{BoxError, Error, ErrorKind, WorkerId};
pub use reply::{Promise, Reply, promise};
pub use worker::{
    AnyWorker, Ask, AsyncJob, Builder, Call, Event, Events, Exit, Hive, Job, OnPanic, Refused,
    Resumed, Route, Shutdown, ShutdownReport, Stopped, Tell, Terminate, WeakWorker, Worker,
    WorkerInfo, WorkerState, current, dispatch, is_main_thread, serve_main,
};

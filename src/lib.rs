//! Actors for async Rust services, on tokio, with a durable scheduler for background work on top.
//!
//! A [`Worker`] owns a state and runs one job at a time. A job is a function that captures nothing,
//! plus its input, and its result comes back as a [`Reply`].
//!
//! ```
//! use workhive::Worker;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
//! let greeter = Worker::spawn(());
//! let reply = greeter.execute("Hello", |_, word| format!("{word}, world")); // queued now
//! assert_eq!(reply.await?, "Hello, world");
//!
//! // An output can go straight into another worker's mailbox.
//! let lines = Worker::spawn(Vec::new());
//! greeter.execute_and_resume(7, |_, n| n.to_string(), &lines, Vec::push).await?;
//! # Ok(()) }
//! ```
//!
//! An [`Actor`](trait@Actor) is a worker whose methods are its jobs. Each gives a [`Call`], which
//! has every way of sending.
//!
//! ```
//! use workhive::{Actor, Supervisor};
//!
//! #[derive(Actor, Default)]
//! struct Counter {
//!     total: u64,
//! }
//!
//! #[workhive::jobs]
//! impl Counter {
//!     pub fn add(&mut self, n: u64) -> u64 {
//!         self.total += n;
//!         self.total
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
//! let counter = Supervisor::builder().spawn().supervise(Counter::default);
//! counter.add(1).tell().await?;
//! assert_eq!(counter.add(2).await?, 3);
//! # Ok(()) }
//! ```
//!
//! Mailboxes are bounded. An accepted job runs once or fails with an [`Error`] that says why. A
//! panic stays in its worker, and a cycle of waiting workers is an error, not a hang.
//!
//! | for | see | feature |
//! | --- | --- | --- |
//! | many actors | [`Supervisor`], [`Registry`], [`Pool`], [`Topic`] | |
//! | looking inside, and shutting down | [`Hive`] | |
//! | state that is shared, not owned | [`sync`] | |
//! | work that outlives the process | `scheduler` | `sqlite-store`, `postgres-store` |
//! | work that waits for the network, power, storage or idleness | `scheduler::Constraints` | `device-constraints` |
//! | actors that are called by key, across machines | `cluster` | `cluster`, `nats` |
//! | a web page that shows actors and work | `console` | `console` |
//! | the command line `workhive` | | `cli` |
//! | the network's status | `reachability` | `reachability` |
//! | probes, audits and the scheduler's test driver | `testing` | `testing` |
//! | figures for the `metrics` crate | | `metrics` |
//! | a [`Recipient`] as a `tower::Service` | | `tower` |

#![cfg_attr(docsrs, feature(doc_cfg))]

// The macros' expansions say `::workhive`, also inside this crate.
extern crate self as workhive;

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
mod actor;
mod backoff;
#[cfg(feature = "cluster")]
pub mod cluster;
#[cfg(feature = "console")]
pub mod console;
#[cfg(doctest)]
mod doctests;
mod err_text;
mod error;
mod loom;
mod park;
#[cfg(feature = "reachability")]
pub mod reachability;
mod reply;
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
pub mod scheduler;
mod spin_lock;
pub mod sync;
#[cfg(feature = "testing")]
pub mod testing;
mod worker;

pub use actor::{
    Actor, ChildSpec, Feed, FeedBuilder, Handle, Handler, Host, KeyTaken, Message, OnTask,
    OnThread, Pool, PoolMember, Recipient, Registry, Strategy, Supervisor, SupervisorBuilder,
    Timer, Topic, TopicStream, interface, jobs,
};
pub use error::{BoxError, Error, ErrorKind, WorkerId};
pub use reply::{Flatten, Reply};
pub use worker::{
    Access, AnyWorker, Ask, AsyncJob, Call, ConcurrentJob, Deferred, Event, Events, Exit, Hive,
    Job, OnPanic, Promise, Refused, Resumed, ResumedWith, Route, Shutdown, ShutdownOptions,
    ShutdownReport, Started, Stopped, Tell, Terminate, WeakWorker, Worker, WorkerBuilder,
    WorkerInfo, WorkerState, current, dispatch, is_main_thread, promise, serve_main,
};

//! The worker's own side: a task, or a [`thread`], that takes jobs from the mailbox and runs them.
//!
//! [`run`] is the loop. [`lifecycle`] starts and ends each state, from a [`spec`], and the
//! [`runner`] fails the jobs that give no result. Async jobs and hooks are [`abortable`] futures. A
//! caller may run a job [`in_place`]. [`timers`] time jobs, for metrics and the [`watchdog`].
//!
//! The loop works on a `Core` and its mailbox, and may not use handles or `call`.
//! [`concurrent`] jobs are kept in a [`job_set`], and polled between the others.

mod abortable;
mod concurrent;
mod in_place;
mod job_set;
mod lifecycle;
mod run;
mod runner;
mod spec;
mod thread;
mod timers;
mod watchdog;

pub(super) use in_place::{InPlaceGuard, InPlaceOwner};
pub(super) use lifecycle::WorkerTask;
pub(super) use runner::Runner;
#[cfg(feature = "cluster")]
pub(crate) use spec::HookFuture;
pub(crate) use spec::{Factory, Hooks, RestartGate, SpawnSpec};
pub(super) use thread::spawn_thread;

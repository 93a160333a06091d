//! Runs work: supervised background services, and a tokio task for each [`attempt`].
//!
//! It may use `constraints`, `ops`, `store` and `model`.
//!
//! | service | worker's name | what it does |
//! | --- | --- | --- |
//! | [`dispatcher`] | `workhive.dispatcher` | claims due work and spawns its attempts |
//! | [`completer`] | `workhive.recorder` | writes the attempts' outcomes, in batches |
//! | [`maintenance`] | `workhive.keeper` | renews the lease, checks claims, rescues and prunes |
//! | [`constraint_monitor`] | `workhive.sentry` | reads the sensors that work depends on |
//! | [`expirer`] | `workhive.expirer` | ends waiting work whose deadline has passed |
//! | overflow dispatcher | `workhive.relief-dispatcher` | claims whole batches of a backlog |
//! | overflow completer | `workhive.relief-recorder` | writes outcomes when a whole batch waits |
//!
//! The names are metric labels, so they must not change. The overflow services exist only with a
//! remote store and a concurrency above `MAX_BATCH`.
//!
//! A service ticks when it starts, when the delay that its last tick asked for has passed, and when
//! its `Wakeup`, a field of [`Shared`], is notified:
//!
//! | service | `Wakeup` | notified by |
//! | --- | --- | --- |
//! | dispatcher | `bus.on_queued` | the change bus, when work may have become claimable |
//! | | | either completer, after a write has freed slots |
//! | | | the last attempt of a claim, during a [`burst`] |
//! | | | maintenance, after a late renewal or an expired lease |
//! | | | the overflow dispatcher, when it gives up its reserved slots |
//! | completer | `on_completion` | an attempt, when it ends |
//! | | | either completer, when it puts back outcomes that it could not write |
//! | maintenance | `bus.on_revoked` | the change bus, when an attempt may have lost its claim |
//! | | | either dispatcher, if that happened during its claim |
//! | | | `Services::start` |
//! | constraint monitor | `on_constraints` | either dispatcher, when the due constraints change |
//! | | | an attempt with constraints, when it ends |
//! | | | an override, or a change of the network |
//! | expirer | `bus.on_deadline` | the change bus, when work waits with an earlier deadline |
//! | overflow dispatcher | `on_backlog` | either dispatcher, when a claim fills all its slots |
//! | | | either completer, after a write during a backlog |
//! | overflow completer | `on_full_batch` | an attempt that ends, if a whole batch then waits |
//!
//! [`service`] has the actor that drives one service, and [`services`] spawns them and shuts them
//! down. Running attempts and unwritten outcomes are kept in [`in_flight`], outside the services,
//! so a service that restarts loses none of them. An outcome whose work is locked waits in
//! [`postponed`]. [`kind_registry`] has the code to run for each kind, and [`partition_cache`]
//! keeps a claim cheap where there are many named conditions.
//! An attempt reads its [`input`], gives [`attempt_data`] to the user's code, and is stopped
//! through its [`attempt_handle`].
//!
//! [`hooks`] calls the user's hooks, [`metrics`] has each kind's series, and [`reporting`] feeds both
//! with what the store has committed.

mod attempt;
mod attempt_data;
mod attempt_handle;
mod burst;
mod completer;
mod constraint_monitor;
mod dispatcher;
mod expirer;
mod hooks;
mod in_flight;
mod input;
mod kind_registry;
mod maintenance;
mod metrics;
mod partition_cache;
mod postponed;
mod reporting;
mod service;
mod services;
mod shared;

pub(super) use attempt_data::{AttemptData, SavedProgress};
#[cfg(feature = "testing")]
pub(crate) use attempt_handle::AttemptHandle;
pub use attempt_handle::StopReason;
pub use hooks::{AttemptResult, FailedWork, HookedAttempt};
pub(super) use kind_registry::WorkFn;
pub(super) use services::Services;
pub(crate) use shared::Shared;

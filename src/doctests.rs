//! Runs the Rust blocks of the README and the pages under `docs/` as doctests.

#[cfg(feature = "sqlite-store")]
#[doc = include_str!("../README.md")]
struct Readme;

#[doc = include_str!("../docs/actors.md")]
struct Actors;

#[doc = include_str!("../docs/async-jobs.md")]
struct AsyncJobs;

#[cfg(all(feature = "nats", feature = "testing"))]
#[doc = include_str!("../docs/cluster.md")]
struct Cluster;

#[cfg(all(feature = "console", feature = "sqlite-store"))]
#[doc = include_str!("../docs/console.md")]
struct Console;

#[cfg(all(feature = "cluster", feature = "testing"))]
#[doc = include_str!("../docs/durable-entities.md")]
struct DurableEntities;

#[doc = include_str!("../docs/from-kotlin.md")]
struct FromKotlin;

#[cfg(feature = "sqlite-store")]
#[doc = include_str!("../docs/observing.md")]
struct Observing;

#[cfg(feature = "postgres-store")]
#[doc = include_str!("../docs/postgres.md")]
struct Postgres;

#[cfg(feature = "reachability")]
#[doc = include_str!("../docs/reachability.md")]
struct Reachability;

#[cfg(feature = "sqlite-store")]
#[doc = include_str!("../docs/scheduler.md")]
struct Scheduler;

#[doc = include_str!("../docs/shared-state.md")]
struct SharedState;

#[doc = include_str!("../docs/supervision.md")]
struct Supervision;

#[cfg(all(feature = "testing", feature = "sqlite-store"))]
#[doc = include_str!("../docs/testing.md")]
struct Testing;

#[doc = include_str!("../docs/workers.md")]
struct Workers;

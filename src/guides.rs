//! Runs the Rust blocks of the pages under `docs/` as doctests.

#[doc = include_str!("../docs/actors.md")]
struct Actors;

#[doc = include_str!("../docs/from-kotlin.md")]
struct FromKotlin;

#[cfg(feature = "postgres")]
#[doc = include_str!("../docs/postgres.md")]
struct Postgres;

#[cfg(feature = "sqlite")]
#[doc = include_str!("../docs/scheduler.md")]
struct Scheduler;

#[doc = include_str!("../docs/shared-state.md")]
struct SharedState;

#[doc = include_str!("../docs/supervision.md")]
struct Supervision;

#[cfg(all(feature = "testing", feature = "sqlite"))]
#[doc = include_str!("../docs/testing.md")]
struct Testing;

#[doc = include_str!("../docs/workers.md")]
struct Workers;

//! The scheduler on a real PostgreSQL server. The tests are ignored, since they need Debian's
//! `postgresql`, `pgbouncer`, `faketime` and `openssl`:
//!
//! ```sh
//! cargo test --all-features --test postgres -- --ignored
//! ```
//!
//! They share a throwaway cluster, or the server that `WORKHIVE_TEST_POSTGRES` gives the URL of, with a
//! schema each. Those that need roles, a pooler, TLS or a restart always start their own server.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;
#[path = "../conformance/mod.rs"]
mod conformance;
mod harness;

mod backlog;
mod clocks;
mod faults;
mod fixtures;
mod fleet;
mod format;
mod leases;
mod locks;
mod opening;
mod outages;
mod passwords;
mod pooler;
mod pools;
mod processes;
mod shutdowns;
mod sizes;
mod stalls;
mod tls;
mod transactions;

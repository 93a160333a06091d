//! The scheduler on a real PostgreSQL server. The tests are ignored, since they need Debian's
//! `postgresql`, `pgbouncer`, `faketime` and `openssl`:
//!
//! ```sh
//! cargo test --all-features --test postgres -- --ignored
//! ```
//!
//! They share a throwaway cluster, or the server that `WORKHIVE_TEST_POSTGRES` gives the URL of,
//! with a schema each. Those that need roles, a pooler, TLS or a restart always start their own
//! server.
//!
//! `suite` runs the conformance suite, `harness` has the helpers, and the other folders mirror
//! those of `src/scheduler/`.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;
#[path = "../conformance/mod.rs"]
mod conformance;
mod harness;

mod client;
mod runner;
mod store;
mod suite;

//! Entities. `suite` runs on the transport in memory, under paused time, and again on NATS. The tests
//! that need Debian's `nats-server`, `postgresql` or `openssl` are ignored:
//!
//! ```sh
//! cargo test --all-features --test cluster -- --ignored
//! ```

#![cfg(unix)]

#[path = "../../examples/bank/account.rs"]
mod account;
#[path = "../common/mod.rs"]
mod common;
mod harness;

mod auto_traits;
mod compile_fail;
mod connecting;
mod durable;
mod example;
mod fault_run;
mod life;
mod limits;
mod observing;
mod one_process;
mod postgres;
mod suite;

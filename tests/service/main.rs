//! The `service` example, run as a process and driven over HTTP.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod client;
mod failures;
mod overload;
mod routes;
mod server;
mod stopping;
mod store;
mod wrk;

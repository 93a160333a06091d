//! The command line, as a process. The tests in `commands` run on both stores.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code, reason = "these tests never restart the server")]
#[path = "../postgres/harness"]
mod server {
    mod cluster;
    mod guard;

    pub(crate) use cluster::Cluster;
    use guard::Guard;
}

mod cluster;
mod commands;
mod migrating;
mod support;
mod terminal;
mod typing;

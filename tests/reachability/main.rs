//! `workhive::reachability` through its public API.
//!
//! The tests of the real source need root, and run with `-- --include-ignored`.

#[path = "../common/mod.rs"]
mod common;
mod manual;
#[cfg(target_os = "linux")]
mod namespace;
#[cfg(target_os = "linux")]
mod system;

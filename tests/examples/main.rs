//! The examples, as child processes and, where time matters, as modules under paused time.

#[path = "../common/mod.rs"]
mod common;

mod cache;
#[cfg(unix)]
mod chat;
mod stories;

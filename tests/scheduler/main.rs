//! The scheduler on SQLite: the conformance suite (`on_a_file`), and the tests that need paused
//! time or a real file. The folders mirror those of `src/scheduler/`, and `support` has the
//! helpers.

#[path = "../common/mod.rs"]
mod common;
#[path = "../conformance/mod.rs"]
mod conformance;
mod support;

mod auto_traits;
mod client;
mod compile_fail;
mod example;
mod json;
mod model;
mod network;
mod runner;
mod store;
mod test_driver;
mod wakeups;
mod work;

mod on_a_file {
    use crate::support::SqliteFile;

    crate::conformance::suite!(SqliteFile);
}

//! The scheduler on SQLite: the conformance suite, and all that needs paused time or a real file.

mod auto_traits;
mod backoff;
mod chains;
#[path = "../common/mod.rs"]
mod common;
mod compile_fail;
#[path = "../conformance/mod.rs"]
mod conformance;
mod crash;
mod cron;
#[cfg(target_os = "linux")]
mod disks;
mod driver;
mod example;
mod format;
mod intervals;
mod json;
mod leases;
mod network;
mod opening;
mod passing_time;
mod run_now;
mod stopping;
mod support;
mod workers;

mod on_a_file {
    use crate::support::SqliteFile;

    crate::conformance::suite!(SqliteFile);
}

//! The SQLite file: its format, its readers and writers, and disks that are full or read-only.

#[cfg(target_os = "linux")]
mod disks;
mod format;
mod migration;
#[cfg(target_os = "linux")]
mod query_cost;
mod reads;
mod turns;

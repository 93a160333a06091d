//! The SQLite file: its format, and disks that are full or read-only.

#[cfg(target_os = "linux")]
mod disks;
mod format;

//! The background services that claim and run work: leases, limits, retention and crash recovery.

mod crash;
mod crash_controls;
mod keys;
mod leases;
mod passing_time;

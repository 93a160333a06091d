//! The background services that claim and run work: leases, limits, retention and crash recovery.

mod crash;
mod keys;
mod leases;
mod passing_time;

//! Claiming and running work with several schedulers or processes on one store.

mod backlog;
mod clocks;
mod controls;
mod faults;
mod fleet;
mod keys;
mod leases;
mod locked_work;
mod processes;

//! Opening a scheduler and shutting it down.

mod locations;
mod opening;
mod stopping;

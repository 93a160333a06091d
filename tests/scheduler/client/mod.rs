//! Opening a scheduler and shutting it down.

mod opening;
mod stopping;

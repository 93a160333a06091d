//! Defining work: chains, the workers that run it, and `run_now`.

mod chains;
mod hooks;
mod run_now;
mod workers;

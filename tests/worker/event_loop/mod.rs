//! How a worker runs its jobs (on a task, on a thread or in place), and how it ends.

mod fairness;
mod in_place;
mod panics;
#[cfg(feature = "testing")]
mod paused_time;
mod runtime_end;
mod termination;
mod threads;

//! Deadlock detection: which waits between workers fail with `Deadlock`, and which must not.

mod at_end;
mod call_graphs;
mod cycles;
mod ways_out;

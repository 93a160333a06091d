//! Whole programs of many actors. Each file has a program's states, the trait through which a
//! contender hosts them, and the workload that drives and checks it.
//!
//! The programs are written from their published descriptions. Like the other
//! [`workloads`](crate::workloads), each takes one sample on a new runtime and panics if a result is
//! wrong.

pub mod banking;
pub mod big;
mod directory;
pub mod ring;
pub mod skynet;
#[cfg(test)]
mod tests;

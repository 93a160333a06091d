//! A worker's queue of jobs: its capacity and its order.

mod capacity;
mod order;

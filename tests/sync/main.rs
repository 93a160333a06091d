//! `workhive::sync`, through its public API.

mod acquire;
mod atomic_reference;
mod compile_fail;
mod derive_freeze;
mod frozen;
mod immutability;
mod keyed_lock;
mod mutex_lock;
mod read_write_lock;
mod support;

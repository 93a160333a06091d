//! The lock, atomics and `Arc` of the mailbox and the oneshot channel. `tests/model/` compiles those
//! two with loom's types in place of this file.

pub(crate) use std::sync::atomic::{
    AtomicBool, AtomicU16, AtomicU32, AtomicU64, AtomicUsize, fence,
};

// It has no weak count, so the last owner needs no atomic write to take the value out.
pub(crate) use triomphe::Arc;

pub(crate) use crate::spin_lock::{SpinGuard as MutexGuard, SpinLock as Mutex};

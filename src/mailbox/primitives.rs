//! The lock and atomics of the mailbox, in one place so that the model tests can swap them.

pub(super) use std::sync::atomic::{AtomicU16, AtomicU64, AtomicUsize, fence};

pub(super) use crate::brief_lock::{BriefGuard as MutexGuard, BriefLock as Mutex};

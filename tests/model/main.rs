//! The source files of the mailbox and of the oneshot channel, run by loom through the
//! interleavings and the memory orderings that threads could meet. A lost wake-up shows as a
//! deadlock.

#![allow(dead_code, unreachable_pub, reason = "the models use part of the files that they include")]
#![allow(unused_imports, reason = "the models use part of the files that they include")]

#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/worker/mailbox/mod.rs"]
mod mailbox;
mod mailbox_models;
#[path = "../../src/reply/oneshot.rs"]
mod oneshot;
mod oneshot_models;

/// Stands in for `src/loom.rs`.
mod loom {
    pub(crate) use ::loom::sync::atomic::{
        AtomicBool, AtomicU16, AtomicU32, AtomicU64, AtomicUsize, fence,
    };
    pub(crate) use ::loom::sync::{Arc, MutexGuard};

    pub(crate) struct Mutex<T>(::loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(::loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }

        pub(crate) fn into_inner(self) -> T {
            self.0.into_inner().unwrap()
        }
    }
}

//! A spin lock with back-off, for critical sections of a few instructions that run no user code.
//!
//! Releasing the lock is a plain store. A lock that parks its waiters needs a second atomic
//! read-modify-write to learn whether there are any, which is a fifth of the cost of a tell.

use std::time::Duration;
use std::{hint, thread};

use spin::mutex::SpinMutex;
pub(crate) use spin::mutex::SpinMutexGuard as SpinGuard;

#[derive(Default)]
pub(crate) struct SpinLock<T>(SpinMutex<T>);

impl<T> SpinLock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(SpinMutex::new(value))
    }

    #[inline]
    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    #[inline]
    pub(crate) fn lock(&self) -> SpinGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| self.wait())
    }

    /// Spins, then yields, then sleeps, so that a holder which has lost its processor gets it back
    /// whatever its priority.
    #[cold]
    fn wait(&self) -> SpinGuard<'_, T> {
        let mut round = 0_u32;
        loop {
            match round {
                // With shorter spins, two processors alternate on the lock, and its cache line
                // moves each time.
                0..3 => (0..32 << round).for_each(|_| hint::spin_loop()),
                3..16 => thread::yield_now(),
                _ => thread::sleep(Duration::from_micros(50)),
            }
            round = round.saturating_add(1);
            if !self.0.is_locked()
                && let Some(guard) = self.0.try_lock()
            {
                return guard;
            }
        }
    }
}

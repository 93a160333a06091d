//! A value that one holder at a time may use.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use tokio::sync::{Mutex, OwnedMutexGuard};

use super::Acquire;

/// A shared value that one task or thread at a time may use.
///
/// This is a handle: clones are cheap and lock the same value, so one can be a job's input.
///
/// Waiters are served first come, first served. The lock is not reentrant: asking for it while
/// holding it waits for ever. It is not poisoned either: a panic releases it, and the next holder
/// sees whatever changes were made before the panic.
///
/// # Examples
///
/// ```
/// use workhive::sync::MutexLock;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let seen = MutexLock::new(Vec::new());
///
/// let task = tokio::spawn({
///     let seen = seen.clone();
///     async move { seen.lock().await.push("task") }
/// });
/// task.await.unwrap();
///
/// assert_eq!(*seen.lock().await, ["task"]);
/// # }
/// ```
#[derive(Debug, Default)]
pub struct MutexLock<T>(Arc<Mutex<T>>);

impl<T> MutexLock<T> {
    /// Puts `value` behind a new lock.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    /// Asks for the lock, which is then held until the guard is dropped.
    ///
    /// See [`Acquire`] for blocking and time-outs.
    ///
    /// # Cancel safety
    ///
    /// Cancelling gives up the place in the queue.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let total = workhive::sync::MutexLock::new(1);
    /// let mut guard = total.lock().await;
    /// *guard += 1;
    /// assert_eq!(*guard, 2);
    /// # }
    /// ```
    pub fn lock(&self) -> Acquire<impl Future<Output = MutexGuard<T>> + use<T>> {
        let mutex = Arc::clone(&self.0);
        Acquire::new(async move { MutexGuard(mutex.lock_owned().await) })
    }

    /// Takes the lock if it is free. Never waits, and never goes before a waiter.
    ///
    /// # Examples
    ///
    /// ```
    /// let printer = workhive::sync::MutexLock::new(());
    /// let first = printer.try_lock();
    /// assert!(first.is_some());
    /// assert!(printer.try_lock().is_none());
    /// ```
    #[must_use = "the lock is released when the guard is dropped"]
    pub fn try_lock(&self) -> Option<MutexGuard<T>> {
        Arc::clone(&self.0).try_lock_owned().ok().map(MutexGuard)
    }

    /// Runs `f` under the lock and gives its result. The lock is released even if `f` panics.
    ///
    /// See [`Acquire`] for blocking and time-outs.
    ///
    /// # Cancel safety
    ///
    /// `f` either runs to its end or does not run.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let stack = workhive::sync::MutexLock::new(vec![1, 2]);
    /// assert_eq!(stack.with_lock(|stack| stack.pop()).await, Some(2));
    /// # }
    /// ```
    pub fn with_lock<R>(&self, f: impl FnOnce(&mut T) -> R) -> Acquire<impl Future<Output = R>> {
        Acquire::new(async move { f(&mut *self.0.lock().await) })
    }
}

impl<T> Clone for MutexLock<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

/// Sole access to the value in a [`MutexLock`], until dropped.
///
/// It borrows nothing, so it can be held across an await or moved to another task or thread.
#[must_use = "the lock is released when the guard is dropped"]
pub struct MutexGuard<T>(OwnedMutexGuard<T>);

impl<T> Deref for MutexGuard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for MutexGuard<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for MutexGuard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

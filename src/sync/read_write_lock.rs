//! A value with many readers or one writer.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

use super::Acquire;

/// A shared value that many tasks and threads may read, or one may write.
///
/// This is a handle: clones are cheap and lock the same value, so one can be a job's input.
///
/// Readers and writers share one queue, so neither starves: once a writer waits, later readers wait
/// behind it. It follows that a reader who asks for a second read guard can wait for ever. A panic
/// releases the lock and does not poison it.
///
/// # Examples
///
/// ```
/// use workhive::sync::ReadWriteLock;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let routes = ReadWriteLock::new(vec!["/"]);
/// routes.write().await.push("/health");
/// assert_eq!(routes.read().await.len(), 2);
/// # }
/// ```
#[derive(Debug, Default)]
pub struct ReadWriteLock<T>(Arc<RwLock<T>>);

impl<T> ReadWriteLock<T> {
    /// Puts `value` behind a new lock.
    pub fn new(value: T) -> Self {
        Self(Arc::new(RwLock::new(value)))
    }

    /// Asks to read, beside any other readers, until the guard is dropped.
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
    /// let limit = workhive::sync::ReadWriteLock::new(10);
    /// assert_eq!(*limit.read().await, 10);
    /// # }
    /// ```
    pub fn read(&self) -> Acquire<impl Future<Output = ReadGuard<T>> + use<T>> {
        let lock = Arc::clone(&self.0);
        Acquire::new(async move { ReadGuard(lock.read_owned().await) })
    }

    /// Asks to write, alone, until the guard is dropped.
    ///
    /// See [`Acquire`] for blocking and time-outs.
    ///
    /// # Cancel safety
    ///
    /// Cancelling gives up the place in the queue and lets in the readers who waited behind it.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let limit = workhive::sync::ReadWriteLock::new(10);
    /// *limit.write().await *= 2;
    /// assert_eq!(*limit.read().await, 20);
    /// # }
    /// ```
    pub fn write(&self) -> Acquire<impl Future<Output = WriteGuard<T>> + use<T>> {
        let lock = Arc::clone(&self.0);
        Acquire::new(async move { WriteGuard(lock.write_owned().await) })
    }

    /// Takes a read guard if no writer holds the lock or waits for it. Never waits.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::ReadWriteLock::new(10);
    /// let (first, second) = (limit.try_read(), limit.try_read());
    /// assert!(first.is_some() && second.is_some());
    /// ```
    #[must_use = "the lock is released when the guard is dropped"]
    pub fn try_read(&self) -> Option<ReadGuard<T>> {
        Arc::clone(&self.0).try_read_owned().ok().map(ReadGuard)
    }

    /// Takes the write guard if the lock is free. Never waits.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::ReadWriteLock::new(10);
    /// let reader = limit.try_read();
    /// assert!(limit.try_write().is_none());
    /// drop(reader);
    /// assert!(limit.try_write().is_some());
    /// ```
    #[must_use = "the lock is released when the guard is dropped"]
    pub fn try_write(&self) -> Option<WriteGuard<T>> {
        Arc::clone(&self.0).try_write_owned().ok().map(WriteGuard)
    }

    /// Runs `f` as a reader and gives its result. The lock is released even if `f` panics.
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
    /// let routes = workhive::sync::ReadWriteLock::new(vec!["/"]);
    /// assert!(routes.with_read(|routes| routes.contains(&"/")).await);
    /// # }
    /// ```
    pub fn with_read<R>(&self, f: impl FnOnce(&T) -> R) -> Acquire<impl Future<Output = R>> {
        Acquire::new(async move { f(&*self.0.read().await) })
    }

    /// Runs `f` as the writer and gives its result. The lock is released even if `f` panics.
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
    /// let routes = workhive::sync::ReadWriteLock::new(vec!["/"]);
    /// assert_eq!(routes.with_write(|routes| routes.pop()).await, Some("/"));
    /// # }
    /// ```
    pub fn with_write<R>(&self, f: impl FnOnce(&mut T) -> R) -> Acquire<impl Future<Output = R>> {
        Acquire::new(async move { f(&mut *self.0.write().await) })
    }
}

impl<T> Clone for ReadWriteLock<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

/// Shared access to the value in a [`ReadWriteLock`], until dropped.
///
/// It borrows nothing, so it can be held across an await or moved to another task or thread.
#[must_use = "the lock is released when the guard is dropped"]
pub struct ReadGuard<T>(OwnedRwLockReadGuard<T>);

impl<T> Unpin for ReadGuard<T> {}

impl<T> Deref for ReadGuard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for ReadGuard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

/// Sole access to the value in a [`ReadWriteLock`], until dropped.
///
/// It borrows nothing, so it can be held across an await or moved to another task or thread.
#[must_use = "the lock is released when the guard is dropped"]
pub struct WriteGuard<T>(OwnedRwLockWriteGuard<T>);

impl<T> WriteGuard<T> {
    /// Turns the writer into a reader, with no gap for another writer to get in.
    ///
    /// It is not a method, so that it cannot hide one of `T`.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::sync::{ReadWriteLock, WriteGuard};
    ///
    /// let limit = ReadWriteLock::new(10);
    /// let mut writer = limit.write().wait();
    /// *writer = 20;
    /// let reader = WriteGuard::downgrade(writer);
    /// assert_eq!(*reader, 20);
    /// assert!(limit.try_read().is_some());
    /// ```
    pub fn downgrade(this: Self) -> ReadGuard<T> {
        ReadGuard(this.0.downgrade())
    }
}

impl<T> Unpin for WriteGuard<T> {}

impl<T> Deref for WriteGuard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for WriteGuard<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for WriteGuard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

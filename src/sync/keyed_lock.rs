//! A lock for each key.

use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use super::Acquire;
use super::key_table::{EntryRef, KeyTable};

/// A lock for each key: holders of equal keys take turns, and different keys do not wait for
/// each other.
///
/// It guards no value. Use it to keep work on one account, file or row from overlapping. A key
/// takes memory only while it has a holder or a waiter, so there is nothing to register or clean
/// up.
///
/// This is a handle: clones are cheap and share their keys, so one can be a job's input. Each key
/// behaves like a [`MutexLock`](super::MutexLock): fair, not reentrant and never poisoned. To hold
/// several keys, take them in the same order everywhere.
///
/// # Examples
///
/// ```
/// use workhive::sync::KeyedLock;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let accounts = KeyedLock::new();
///
/// let alice = accounts.lock("alice").await;
/// assert!(accounts.try_lock("alice").is_none());
/// assert!(accounts.try_lock("bob").is_some());
///
/// drop(alice);
/// assert!(accounts.is_empty());
/// # }
/// ```
///
/// To lock an object rather than a value, use its address as the key, and keep the object alive
/// while you hold the guard:
///
/// ```
/// use std::sync::Arc;
/// use workhive::sync::KeyedLock;
///
/// let objects = KeyedLock::new();
/// let (one, equal) = (Arc::new("report"), Arc::new("report"));
///
/// let _guard = objects.lock(Arc::as_ptr(&one).addr()).wait();
/// assert!(objects.try_lock(Arc::as_ptr(&equal).addr()).is_some());
/// ```
pub struct KeyedLock<K>(Arc<KeyTable<K>>);

impl<K: Eq + Hash + Clone> KeyedLock<K> {
    /// Makes a lock with every key free.
    pub fn new() -> Self {
        Self(Arc::new(KeyTable::new()))
    }

    /// Asks for `key`, which is then held until the guard is dropped.
    ///
    /// See [`Acquire`] for blocking and time-outs.
    ///
    /// # Cancel safety
    ///
    /// Cancelling gives up the place in the key's queue and leaves nothing behind.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let accounts = workhive::sync::KeyedLock::new();
    /// let guard = accounts.lock(7).await;
    /// assert_eq!(guard.key(), &7);
    /// # }
    /// ```
    pub fn lock(&self, key: K) -> Acquire<impl Future<Output = KeyGuard<K>> + use<K>> {
        let table = Arc::clone(&self.0);
        Acquire::new(async move {
            let (entry_ref, mutex) = table.get_or_insert(key);
            let _held = mutex.lock_owned().await;
            KeyGuard { _held, entry_ref }
        })
    }

    /// Takes `key` if it is free. Never waits for a holder, and never goes before a waiter.
    ///
    /// # Examples
    ///
    /// ```
    /// let accounts = workhive::sync::KeyedLock::new();
    /// let first = accounts.try_lock(7);
    /// assert!(first.is_some());
    /// assert!(accounts.try_lock(7).is_none());
    /// ```
    #[must_use = "the key is released when the guard is dropped"]
    pub fn try_lock(&self, key: K) -> Option<KeyGuard<K>> {
        let (entry_ref, mutex) = Arc::clone(&self.0).get_or_insert(key);
        let _held = mutex.try_lock_owned().ok()?;
        Some(KeyGuard { _held, entry_ref })
    }

    /// Runs `f` while holding `key` and gives its result. The key is released even if `f` panics.
    ///
    /// A future that `f` returns would run after the release: for async work, hold the guard of
    /// [`lock`](Self::lock). See [`Acquire`] for blocking and time-outs.
    ///
    /// # Cancel safety
    ///
    /// `f` either runs to its end or does not run.
    ///
    /// # Examples
    ///
    /// ```
    /// # fn rotate(_: &str) -> usize { 3 }
    /// let files = workhive::sync::KeyedLock::new();
    /// let rotated = files.with_lock("app.log", || rotate("app.log")).wait();
    /// assert_eq!(rotated, 3);
    /// ```
    pub fn with_lock<R>(&self, key: K, f: impl FnOnce() -> R) -> Acquire<impl Future<Output = R>> {
        Acquire::new(async move {
            let _guard = self.lock(key).await;
            f()
        })
    }

    /// The number of keys that have a holder or a waiter at this moment.
    ///
    /// # Examples
    ///
    /// ```
    /// let accounts = workhive::sync::KeyedLock::new();
    /// let _guards = [accounts.lock(1).wait(), accounts.lock(2).wait()];
    /// assert_eq!(accounts.len(), 2);
    /// ```
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether no key has a holder or a waiter at this moment.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<K> Clone for KeyedLock<K> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K: Eq + Hash + Clone> Default for KeyedLock<K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K> fmt::Debug for KeyedLock<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedLock").field("len", &self.0.len()).finish_non_exhaustive()
    }
}

/// The hold on one key of a [`KeyedLock`], until dropped.
///
/// It borrows nothing, so it can be held across an await or moved to another task or thread.
#[must_use = "the key is released when the guard is dropped"]
pub struct KeyGuard<K: Eq + Hash> {
    // Dropped in this order, so that a key's entry outlives every hold on its mutex.
    _held: OwnedMutexGuard<()>,
    entry_ref: EntryRef<K>,
}

impl<K: Eq + Hash> KeyGuard<K> {
    /// The key that is held.
    pub fn key(&self) -> &K {
        self.entry_ref.key()
    }
}

impl<K: Eq + Hash + fmt::Debug> fmt::Debug for KeyGuard<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("KeyGuard").field(self.key()).finish()
    }
}

//! A shared handle to a frozen value that can be replaced.

use std::fmt;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};

use super::{Freeze, Frozen};

/// A frozen value that any task or thread can read or replace, without a lock.
///
/// A reader gets a [`Frozen`] snapshot, which stays whole and valid whatever is stored afterwards.
/// Reads are cheap and writes cost more, so this suits configuration and routing tables better than
/// counters.
///
/// This is a handle: clones are cheap and refer to the same cell, so one can be a job's input. For
/// a `static`, or a cell that can be empty, see [`Immutability`](super::Immutability).
///
/// # Examples
///
/// ```
/// use workhive::sync::AtomicReference;
///
/// let hosts = AtomicReference::new(vec!["a.example"]);
/// let before = hosts.get();
///
/// hosts.clone().set(vec!["b.example"]);
///
/// assert_eq!(*before, ["a.example"]);
/// assert_eq!(*hosts.get(), ["b.example"]);
/// ```
pub struct AtomicReference<T>(Arc<ArcSwap<T>>);

impl<T: Freeze> AtomicReference<T> {
    /// Freezes `value` and makes a cell that holds it. For a value already frozen, use `from`.
    pub fn new(value: T) -> Self {
        Self::from(value.to_immutable())
    }

    /// Gives a snapshot of the current value.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::AtomicReference::new(10);
    /// assert_eq!(*limit.get(), 10);
    /// ```
    pub fn get(&self) -> Frozen<T> {
        Frozen(self.0.load_full())
    }

    /// Stores `value`, plain or frozen, and gives the one that it replaced.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::AtomicReference::new(10);
    /// let old = limit.set(20);
    /// assert_eq!((*old, *limit.get()), (10, 20));
    /// ```
    pub fn set(&self, value: impl Into<Frozen<T>>) -> Frozen<T> {
        Frozen(self.0.swap(value.into().0))
    }

    /// Stores `new` only if the cell still holds the snapshot `expected`.
    ///
    /// The comparison is by [identity](Frozen::ptr_eq): an equal value that was frozen separately
    /// does not match.
    ///
    /// # Errors
    ///
    /// If the cell holds anything else, drops `new` and returns what the cell holds.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::AtomicReference::new(10);
    /// let seen = limit.get();
    /// assert!(limit.compare_and_set(&seen, 20).is_ok());
    /// assert_eq!(*limit.compare_and_set(&seen, 30).unwrap_err(), 20);
    /// ```
    pub fn compare_and_set(
        &self,
        expected: &Frozen<T>,
        new: impl Into<Frozen<T>>,
    ) -> Result<(), Frozen<T>> {
        let found = self.0.compare_and_swap(&expected.0, new.into().0);
        if Arc::ptr_eq(&found, &expected.0) {
            Ok(())
        } else {
            Err(Frozen(Guard::into_inner(found)))
        }
    }

    /// Replaces the value with what `f` makes of it, and gives the new value.
    ///
    /// No update is lost: if another writer gets in first, `f` runs again on that writer's value.
    /// So `f` should have no side effects. If it panics, the cell is left as it was.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::AtomicReference::new(10);
    /// assert_eq!(*limit.update(|limit| limit * 2), 20);
    /// ```
    pub fn update(&self, mut f: impl FnMut(&T) -> T) -> Frozen<T> {
        let mut current = self.get();
        loop {
            let new = f(&current).to_immutable();
            match self.compare_and_set(&current, new.clone()) {
                Ok(()) => return new,
                Err(found) => current = found,
            }
        }
    }
}

impl<T> From<Frozen<T>> for AtomicReference<T> {
    fn from(value: Frozen<T>) -> Self {
        Self(Arc::new(ArcSwap::new(value.0)))
    }
}

impl<T: Freeze + Default> Default for AtomicReference<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Clone for AtomicReference<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: fmt::Debug> fmt::Debug for AtomicReference<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AtomicReference").field(&self.0.load_full()).finish()
    }
}

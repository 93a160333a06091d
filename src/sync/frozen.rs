//! A deeply immutable value behind a shared pointer.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::Freeze;

/// A value that can never change, at any depth, and is cheap to share.
///
/// Make one with [`to_immutable`](Freeze::to_immutable). Clones point to the same value, which is
/// dropped with the last of them. It compares, hashes and prints as the value does.
///
/// Unlike an `Arc<T>`, it cannot hide a lock, cell or atomic, and gives no `&mut T` even to its
/// only owner. To make a changed version, clone the value itself.
///
/// # Examples
///
/// ```
/// use workhive::sync::Freeze;
///
/// let hosts = vec!["a.example"].to_immutable();
///
/// let shared = hosts.clone();
/// assert_eq!(std::thread::spawn(move || shared.len()).join().unwrap(), 1);
///
/// let mut more = Vec::clone(&hosts);
/// more.push("b.example");
/// assert_eq!((hosts.len(), more.len()), (1, 2));
/// ```
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frozen<T>(pub(super) Arc<T>);

impl<T> Frozen<T> {
    /// Whether both are clones of one frozen value, and not merely equal.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::sync::{Freeze, Frozen};
    ///
    /// let one = 1.to_immutable();
    /// assert!(Frozen::ptr_eq(&one, &one.clone()));
    /// assert!(!Frozen::ptr_eq(&one, &1.to_immutable()));
    /// ```
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        Arc::ptr_eq(&this.0, &other.0)
    }
}

impl<T: Freeze> From<T> for Frozen<T> {
    fn from(value: T) -> Self {
        Self(Arc::new(value))
    }
}

impl<T: Freeze + Default> Default for Frozen<T> {
    fn default() -> Self {
        T::default().to_immutable()
    }
}

impl<T> Clone for Frozen<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for Frozen<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> AsRef<T> for Frozen<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T> Borrow<T> for Frozen<T> {
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: fmt::Debug> fmt::Debug for Frozen<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display> fmt::Display for Frozen<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

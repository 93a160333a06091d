//! A cell for a frozen value that lives in a field or a `static`.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arc_swap::{ArcSwapOption, Guard};

use super::{Freeze, Frozen};

/// A place in a field or a `static` that holds a frozen value or nothing, and that any thread can
/// replace.
///
/// It has the lock-free operations of an [`AtomicReference`](super::AtomicReference), but it is the
/// cell itself rather than a handle to one, can be built in a `const` context and can be empty.
///
/// # Examples
///
/// ```
/// use workhive::sync::Immutability;
///
/// static REGION: Immutability<String> = Immutability::empty();
///
/// assert!(REGION.get().is_none());
/// std::thread::spawn(|| REGION.set("eu-west".to_owned())).join().unwrap();
/// assert_eq!(*REGION.get().unwrap(), "eu-west");
/// ```
pub struct Immutability<T> {
    /// Reached only through [`Self::slot`], which first stores a lazy cell's initial value.
    slot: ArcSwapOption<T>,
    initial: Option<fn() -> T>,
    initialized: OnceLock<()>,
}

impl<T: Freeze> Immutability<T> {
    /// Freezes `value` and makes a cell that holds it. For a value already frozen, use `from`.
    ///
    /// This allocates, so a `static` starts with [`lazy`](Self::lazy) instead.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::Immutability::new(10);
    /// assert_eq!(limit.get().as_deref(), Some(&10));
    /// ```
    pub fn new(value: T) -> Self {
        Self::from(value.to_immutable())
    }

    /// Makes a cell that holds nothing.
    pub const fn empty() -> Self {
        Self { slot: ArcSwapOption::const_empty(), initial: None, initialized: OnceLock::new() }
    }

    /// Makes a cell that starts with the value of `initial`, which runs once, at the first use.
    ///
    /// Other threads that use the cell meanwhile block until it returns, so it should be short and
    /// must not use the cell. If it panics, the panic reaches that first user, and the next use
    /// tries again.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::sync::Immutability;
    ///
    /// static HOSTS: Immutability<Vec<&str>> = Immutability::lazy(|| vec!["a.example"]);
    ///
    /// assert_eq!(*HOSTS.get().unwrap(), ["a.example"]);
    /// ```
    pub const fn lazy(initial: fn() -> T) -> Self {
        let mut cell = Self::empty();
        cell.initial = Some(initial);
        cell
    }

    /// Gives a snapshot of the current value, or `None` if the cell is empty.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::Immutability::<u32>::empty();
    /// assert_eq!(limit.get(), None);
    /// ```
    pub fn get(&self) -> Option<Frozen<T>> {
        self.slot().load_full().map(Frozen)
    }

    /// Stores `value`, plain or frozen, and gives the one that it replaced, if any.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::Immutability::<u32>::empty();
    /// assert_eq!(limit.set(10), None);
    /// assert_eq!(limit.set(20).as_deref(), Some(&10));
    /// ```
    pub fn set(&self, value: impl Into<Frozen<T>>) -> Option<Frozen<T>> {
        self.slot().swap(Some(value.into().0)).map(Frozen)
    }

    /// Empties the cell and gives the value that it held, if any.
    ///
    /// # Examples
    ///
    /// ```
    /// let limit = workhive::sync::Immutability::new(10);
    /// assert_eq!(limit.take().as_deref(), Some(&10));
    /// assert_eq!(limit.get(), None);
    /// ```
    pub fn take(&self) -> Option<Frozen<T>> {
        self.slot().swap(None).map(Frozen)
    }

    /// Stores `new` only if the cell still holds the snapshot `expected`, or, for `None`, is empty.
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
    /// let leader = workhive::sync::Immutability::<&str>::empty();
    /// assert!(leader.compare_and_set(None, "a").is_ok());
    /// assert_eq!(leader.compare_and_set(None, "b").unwrap_err().as_deref(), Some(&"a"));
    /// ```
    pub fn compare_and_set(
        &self,
        expected: Option<&Frozen<T>>,
        new: impl Into<Frozen<T>>,
    ) -> Result<(), Option<Frozen<T>>> {
        let expected = expected.map_or(std::ptr::null(), |value| Arc::as_ptr(&value.0));
        let found = self.slot().compare_and_swap(expected, Some(new.into().0));
        if found.as_ref().map_or(std::ptr::null(), Arc::as_ptr) == expected {
            Ok(())
        } else {
            Err(Guard::into_inner(found).map(Frozen))
        }
    }

    /// Stores what `f` makes of the value, or of `None` if there is none, and gives the new value.
    ///
    /// No update is lost: if another writer gets in first, `f` runs again on that writer's value.
    /// So `f` should have no side effects. If it panics, the cell is left as it was.
    ///
    /// # Examples
    ///
    /// ```
    /// let epoch = workhive::sync::Immutability::<u32>::empty();
    /// assert_eq!(*epoch.update(|epoch| epoch.map_or(1, |n| n + 1)), 1);
    /// ```
    pub fn update(&self, mut f: impl FnMut(Option<&T>) -> T) -> Frozen<T> {
        let mut current = self.get();
        loop {
            let new = f(current.as_deref()).to_immutable();
            match self.compare_and_set(current.as_ref(), new.clone()) {
                Ok(()) => return new,
                Err(found) => current = found,
            }
        }
    }
}

impl<T> Immutability<T> {
    fn slot(&self) -> &ArcSwapOption<T> {
        if let Some(initial) = self.initial {
            self.initialized.get_or_init(|| self.slot.store(Some(Arc::new(initial()))));
        }
        &self.slot
    }
}

impl<T: Freeze> From<Frozen<T>> for Immutability<T> {
    fn from(value: Frozen<T>) -> Self {
        Self { slot: ArcSwapOption::new(Some(value.0)), ..Self::empty() }
    }
}

impl<T: Freeze> Default for Immutability<T> {
    /// Makes an empty cell.
    fn default() -> Self {
        Self::empty()
    }
}

impl<T: fmt::Debug> fmt::Debug for Immutability<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Immutability").field(&self.slot().load_full()).finish()
    }
}

//! State that is shared rather than owned by a worker: locks, frozen values and atomic references.
//!
//! | you have | use |
//! | --- | --- |
//! | a value that callers change in place, one at a time | [`MutexLock`] |
//! | the same, with many readers at once | [`ReadWriteLock`] |
//! | work that must not overlap for one account, file or object | [`KeyedLock`] |
//! | a value that never changes | [`Frozen`] |
//! | a value that is read often and replaced whole | [`AtomicReference`] |
//! | the same in a field or a `static`, perhaps empty at first | [`Immutability`] |
//!
//! One lock serves async tasks and blocking threads. Asking for it gives an [`Acquire`], which a
//! task awaits and a thread [waits](Acquire::wait) for, with or without a
//! [time-out](Acquire::timeout).
//!
//! ```
//! use workhive::sync::MutexLock;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let hits = MutexLock::new(0);
//!
//! let thread = std::thread::spawn({
//!     let hits = hits.clone();
//!     move || *hits.lock().wait() += 1
//! });
//! *hits.lock().await += 1;
//!
//! # tokio::task::spawn_blocking(|| {
//! thread.join().unwrap();
//! # }).await.unwrap();
//! assert_eq!(*hits.lock().await, 2);
//! # }
//! ```

// The locks wrap tokio's. `acquire` has the ways to wait for any of them, and `key_table` the
// mutexes of a `KeyedLock`. Of this crate, the module may use only `park`; it knows nothing of
// workers.
mod acquire;
mod atomic_reference;
mod freeze;
mod frozen;
mod immutability;
mod key_table;
mod keyed_lock;
mod mutex_lock;
mod read_write_lock;

pub use acquire::{Acquire, AcquireTimeout, LockTimeout};
pub use atomic_reference::AtomicReference;
pub use freeze::Freeze;
pub use frozen::Frozen;
pub use immutability::Immutability;
pub use keyed_lock::{KeyGuard, KeyedLock};
pub use mutex_lock::{MutexGuard, MutexLock};
pub use read_write_lock::{ReadGuard, ReadWriteLock, WriteGuard};

/// Implements [`Freeze`](trait@Freeze) and checks that every field has it.
///
/// A field that could change behind a shared reference is a compile error at that field:
///
/// ```compile_fail,E0277
/// use std::sync::Mutex;
/// use workhive::sync::Freeze;
///
/// #[derive(Freeze)]
/// struct Config {
///     hits: Vec<Mutex<u64>>,
/// }
/// ```
///
/// # Generics
///
/// A generic type is `Freeze` when the parameters and associated types in its fields are. One that
/// appears only in a `PhantomData`, a function pointer or a trusted field needs no bound.
///
/// ```
/// use workhive::sync::Freeze;
///
/// #[derive(Freeze)]
/// enum Tree<T> {
///     Leaf(T),
///     Branch(Vec<Tree<T>>),
/// }
///
/// let tree = Tree::Branch(vec![Tree::Leaf(1)]).to_immutable();
/// assert!(matches!(*tree, Tree::Branch(_)));
/// ```
///
/// # Types from other crates
///
/// `#[freeze(trusted)]` exempts one field from the check. It is your word that the field's value
/// cannot change through a shared reference.
///
/// ```
/// # mod url { pub struct Url(pub String); }
/// use workhive::sync::Freeze;
///
/// #[derive(Freeze)]
/// struct Upstream {
///     #[freeze(trusted)]
///     address: url::Url,
///     weight: u8,
/// }
/// ```
pub use workhive_macros::Freeze;

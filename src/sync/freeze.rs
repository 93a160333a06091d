//! The marker of deep immutability, and the standard types that have it.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::marker::PhantomData;
use std::sync::Arc;
use std::{any, cmp, convert, ffi, hash, net, num, ops, path, pin, time};

use super::Frozen;

/// A type whose value cannot change through a shared reference, at any depth.
///
/// [Derive it](macro@super::Freeze) for your own types, and the compiler checks every field. It is
/// implemented for primitives, strings, paths, times, network addresses, tuples, arrays, `Box`,
/// `Arc` and the standard collections, as far as their contents have it. Locks, cells and atomics
/// do not have it. A map or set may have any hasher, but one that is a type parameter of a derived
/// type needs `Freeze`, which the standard hashers have.
///
/// For a field whose type comes from another crate, use `#[freeze(trusted)]`. For a type of your
/// own whose inner mutability cannot be observed, such as a cached hash, write
/// `impl Freeze for MyType {}`. A wrong promise is a logic error, never undefined behaviour.
///
/// A trait object is `Freeze` if its trait has `Freeze` as a supertrait.
///
/// # Examples
///
/// ```
/// use workhive::sync::Freeze;
///
/// #[derive(Freeze)]
/// struct Config {
///     hosts: Vec<String>,
/// }
///
/// let config = Config { hosts: vec!["a.example".into()] }.to_immutable();
/// assert_eq!(config.hosts.len(), 1);
/// ```
// `Send` and `Sync` are not supertraits: a `Cell` field would then be reported twice, once far from
// the field. `Frozen<T>` has them whenever `T` does.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be frozen",
    label = "this type, or one inside it, is not known to be immutable",
    note = "a lock, cell or atomic can change while shared: store a plain value, and replace the whole through an `AtomicReference`",
    note = "for a type of your own, add `#[derive(Freeze)]` to it",
    note = "for an immutable type from another crate, mark the field `#[freeze(trusted)]`"
)]
pub trait Freeze {
    /// Moves the value into a [`Frozen`], where it can be shared and never changed.
    ///
    /// Nothing is copied. To keep a value that you can change, freeze a clone.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::sync::{Freeze, Frozen};
    ///
    /// let primes: Frozen<Vec<u8>> = vec![2, 3, 5].to_immutable();
    /// assert_eq!(primes[2], 5);
    /// ```
    fn to_immutable(self) -> Frozen<Self>
    where
        Self: Sized,
    {
        Frozen::from(self)
    }
}

/// Implements `Freeze` for each type, under the generics in brackets.
///
/// `do_not_recommend` keeps the compiler from listing these impls under every error.
macro_rules! freeze {
    ($generics:tt for $($ty:ty),+ $(,)?) => {
        $(freeze!(@one $generics $ty);)+
    };
    (@one [$($generics:tt)*] $ty:ty) => {
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Freeze for $ty {}
    };
}

freeze!([] for bool, char, f32, f64, convert::Infallible, cmp::Ordering, any::TypeId);
freeze!([] for u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
freeze!([] for num::NonZeroU8, num::NonZeroU16, num::NonZeroU32, num::NonZeroU64);
freeze!([] for num::NonZeroI8, num::NonZeroI16, num::NonZeroI32, num::NonZeroI64);
freeze!([] for num::NonZeroU128, num::NonZeroUsize, num::NonZeroI128, num::NonZeroIsize);
freeze!([] for str, String, path::Path, path::PathBuf);
freeze!([] for ffi::CStr, ffi::CString, ffi::OsStr, ffi::OsString);
freeze!([] for time::Duration, time::Instant, time::SystemTime, tokio::time::Instant);
freeze!([] for net::IpAddr, net::Ipv4Addr, net::Ipv6Addr);
freeze!([] for net::SocketAddr, net::SocketAddrV4, net::SocketAddrV6);

freeze!([T: ?Sized] for PhantomData<T>);
freeze!([T: Freeze + ?Sized] for &T, Box<T>, Arc<T>);
freeze!([T: Freeze + ToOwned<Owned: Freeze> + ?Sized] for Cow<'_, T>);
freeze!([T: Freeze] for Frozen<T>, Option<T>, pin::Pin<T>);
freeze!([T: Freeze, E: Freeze] for Result<T, E>);
freeze!([T: Freeze] for cmp::Reverse<T>, num::Saturating<T>, num::Wrapping<T>);

freeze!([] for ops::RangeFull);
freeze!([T: Freeze] for ops::Bound<T>, ops::Range<T>, ops::RangeInclusive<T>);
freeze!([T: Freeze] for ops::RangeFrom<T>, ops::RangeTo<T>, ops::RangeToInclusive<T>);

freeze!([T: Freeze, const N: usize] for [T; N]);
freeze!([T: Freeze] for [T], Vec<T>, VecDeque<T>, LinkedList<T>, BinaryHeap<T>, BTreeSet<T>);
freeze!([K: Freeze, V: Freeze] for BTreeMap<K, V>);
freeze!([K: Freeze, V: Freeze, S] for HashMap<K, V, S>);
freeze!([T: Freeze, S] for HashSet<T, S>);
// The derive asks for `Freeze` of a type parameter even where it is only a hasher.
freeze!([] for hash::RandomState);
freeze!([H] for hash::BuildHasherDefault<H>);

/// Implements `Freeze` for tuples and function pointers of this many elements, and of every fewer.
macro_rules! freeze_arities {
    ($($first:ident $($rest:ident)*)?) => {
        freeze!([$($first: Freeze, $($rest: Freeze),*)?] for ($($first, $($rest),*)?));
        freeze!([R, $($first, $($rest),*)?] for fn($($first, $($rest),*)?) -> R);
        $(freeze_arities!($($rest)*);)?
    };
}

freeze_arities!(A B C D E F G H I J K L);

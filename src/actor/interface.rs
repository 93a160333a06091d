//! Interfaces: the attribute, and the functions that its expansion calls.

use super::traits::Handle;
use crate::worker::{Access, AnyWorker, AsyncJob, Call, ConcurrentJob, Function, Job};

/// Gives a trait a handle, which leads to any actor or worker whose state implements the trait.
///
/// For `trait Storage` the handle is `StorageHandle`, or the name given as `handle = OtherName`.
/// It is made with `.into()` from a [`Handle`]. For each method that takes `&self`
/// or `&mut self`, it has a method with the same name and arguments that returns a [`Call`].
///
/// ```
/// use std::collections::HashMap;
/// use workhive::{Actor, BoxError};
///
/// #[workhive::interface]
/// pub trait Storage {
///     async fn put(&mut self, key: String, value: u32) -> Result<(), BoxError>;
///     fn get(&self, key: String) -> Option<u32>;
/// }
///
/// #[derive(Actor, Default)]
/// struct Memory(HashMap<String, u32>);
///
/// impl Storage for Memory {
///     async fn put(&mut self, key: String, value: u32) -> Result<(), BoxError> {
///         self.0.insert(key, value);
///         Ok(())
///     }
///
///     fn get(&self, key: String) -> Option<u32> {
///         self.0.get(&key).copied()
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), BoxError> {
/// let storage: StorageHandle = Memory::default().spawn().into();
/// storage.put("answer".into(), 42).flatten().await?;
/// assert_eq!(storage.get("answer".into()).await?, Some(42));
/// # Ok(()) }
/// ```
///
/// # The handle
///
/// It is a strong handle, with the visibility and the generics of the trait. It is `Clone`,
/// `Debug`, `Eq`, `Hash`, `Send` and `Sync`, and derefs and converts to an [`AnyWorker`]. Its calls
/// have the errors and the cancel safety of any [`Call`], and share the mailbox with the actor's
/// other jobs. [`Call::resume_with`] forwards an output to one of its methods.
///
/// # The methods
///
/// The rules of [`#[jobs]`](macro@crate::jobs) hold: arguments and results are `Send` and borrow
/// nothing, and a method that returns a [`Reply<T>`](crate::Reply) answers later. Constants and
/// functions without a receiver stay off the handle.
///
/// A method is a [concurrent job](crate::Worker::call_concurrent), for every implementor, if the
/// trait declares it as one. The `impl` has the same signature, and no attribute:
///
/// ```
/// use workhive::Access;
///
/// #[workhive::interface]
/// pub trait Origin {
///     #[job(concurrent = 16)]
///     async fn fetch(this: Access<Self>, key: String) -> Option<String>;
/// }
/// ```
///
/// The handle does not know the actor's type. So the trait cannot have associated types, and a
/// method cannot be generic or have `Self` among its types. The trait itself may be generic.
///
/// The future of an `async fn` must be `Send`. With `&self` that needs a state that is `Sync`;
/// where it is not, take `&mut self`. For the same reason an `async fn` with a default body makes
/// `Send` a supertrait, or `Sync` if it takes `&self`.
pub use workhive_macros::interface;

/// A strong, untyped handle to the worker behind `handle`.
pub fn any_worker(handle: &impl Handle) -> AnyWorker {
    AnyWorker::new(handle.as_ref().core())
}

/// Addresses a sync job to `worker`, whose state must be an `S`.
#[inline]
pub fn call_erased<S, I, O, F>(worker: &AnyWorker, input: I, job: F) -> Call<'_, Job<(), I, O>>
where
    S: 'static,
    I: Send + 'static,
    O: Send + 'static,
    F: Fn(&mut S, I) -> O + Sync + 'static,
{
    worker.submit(Function::erased_sync(job).with(input))
}

/// Addresses an async job to `worker`, whose state must be an `S`.
#[inline]
pub fn call_erased_async<S, I, O, F>(
    worker: &AnyWorker,
    input: I,
    job: F,
) -> Call<'_, Job<(), I, O>>
where
    S: 'static,
    I: Send + 'static,
    O: Send + 'static,
    F: for<'s> AsyncJob<'s, S, I, O>,
{
    worker.submit(Function::erased_async(job).with(input))
}

/// Addresses a concurrent job to `worker`, whose state must be an `S`.
#[inline]
#[track_caller]
pub fn call_erased_concurrent<S, I, O, F, Fut>(
    worker: &AnyWorker,
    limit: usize,
    input: I,
    job: F,
) -> Call<'_, ConcurrentJob<(), I, O>>
where
    S: 'static,
    I: Send + 'static,
    O: Send + 'static,
    F: Fn(Access<S>, I) -> Fut + Copy + Sync + 'static,
    Fut: Future<Output = O> + Send + 'static,
{
    Call::new(worker.core(), ConcurrentJob::new::<F, S, F, Fut>(limit, input, job))
}

//! Async jobs whose futures are not `Send`, for workers that stay on one thread.
//!
//! The event loop has one type of future for all workers, which is `Send`. A `SendWrapper` makes a
//! local future fit that type, and checks that it is polled and dropped on the thread that made it.

use std::any::Any;
use std::marker::PhantomData;

use futures_core::future::BoxFuture;
use send_wrapper::SendWrapper;

use super::builder::Call;
use crate::worker::core::Core;
use crate::worker::envelope::RunOutcome;
use crate::worker::handle::Worker;
use crate::worker::job::{Captures, Delivery, ErasedFn, Function, Job, state_as};

impl<S: 'static> Worker<S> {
    /// As [`call_async`](Self::call_async), for a worker on a thread of its own and for the main
    /// worker. Neither the state nor the job's future needs to be `Send`.
    ///
    /// # Panics
    ///
    /// If the worker is a tokio task, which may move from thread to thread.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::rc::Rc;
    /// use workhive::Worker;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let worker = Worker::builder().spawn_thread(|| Rc::new(5))?;
    /// let product = worker.call_local(2, async |five, n| {
    ///     let held = five.clone();
    ///     tokio::task::yield_now().await;
    ///     *held * n
    /// });
    /// assert_eq!(product.await?, 10);
    /// # Ok(()) }
    /// ```
    #[inline]
    #[track_caller]
    pub fn call_local<I, O, F>(&self, input: I, job: F) -> Call<'_, Job<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: AsyncFnOnce(&mut S, I) -> O + Copy + Send + Sync + 'static,
    {
        let () = Captures::<F>::NOTHING;
        assert_stays_on_a_thread(&self.core);
        self.submit(Function::erased(LocalFn::<F, S>(job, PhantomData)).with(input))
    }
}

#[inline]
#[track_caller]
pub(super) fn assert_stays_on_a_thread(core: &Core) {
    assert!(
        core.config.stays_on_a_thread,
        "worker {} is a tokio task, which cannot run a local job; spawn it with `spawn_thread`, or \
         as an actor with `#[actor(thread)]`",
        core.label()
    );
}

struct LocalFn<F, S>(F, PhantomData<fn(S)>);

impl<F, S: 'static, I: 'static, O: 'static> ErasedFn<I, O> for LocalFn<F, S>
where
    F: AsyncFnOnce(&mut S, I) -> O + Copy + Sync + 'static,
{
    fn is_async(&self) -> bool {
        true
    }

    fn start<'a>(
        &self,
        state: &'a mut dyn Any,
        input: I,
        delivery: Delivery<'a, O>,
    ) -> BoxFuture<'a, RunOutcome> {
        delivery.name_job::<F>();
        let (job, state) = (self.0, state_as(state));
        Box::pin(SendWrapper::new(delivery.after(async move { job(state, input).await })))
    }
}

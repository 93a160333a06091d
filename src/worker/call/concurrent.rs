//! Sending a job that goes on beside other jobs. `event_loop::concurrent` runs it.

use std::any::{Any, TypeId};
use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use futures_core::future::BoxFuture;
use send_wrapper::SendWrapper;

use super::builder::Call;
use super::local::assert_stays_on_a_thread;
use super::send::{Route, RouteImpl, Slot};
use crate::error::Error;
use crate::worker::access::Access;
use crate::worker::core::Core;
use crate::worker::envelope::{CallContext, ErasedCall, Limit, RunOutcome};
use crate::worker::handle::Worker;
use crate::worker::job::{Captures, DynReplyTo, ReplyTo, discard};
use crate::worker::mailbox::JobSeq;

impl<S: 'static> Worker<S> {
    /// Addresses a concurrent job to this worker, which serves other jobs while that one awaits.
    /// The job reaches the state through its [`Access`], between awaits.
    ///
    /// Up to `limit` calls of this same `job` are under way at once. Further ones wait in order, and
    /// keep their places in the mailbox meanwhile; other jobs go past them. Each closure in the
    /// source is a `job` of its own, so use an `async fn` to share a limit between several sites.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::{Access, Worker};
    ///
    /// async fn download(pages: Access<Vec<String>>, url: &'static str) {
    ///     tokio::time::sleep(Duration::from_secs(1)).await;
    ///     pages.with(|pages| pages.push(format!("the text of {url}")));
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), workhive::Error> {
    /// let (pages, start) = (Worker::spawn(Vec::new()), tokio::time::Instant::now());
    /// tokio::try_join!(
    ///     pages.call_concurrent(8, "/a", download),
    ///     pages.call_concurrent(8, "/b", download),
    /// )?;
    /// assert_eq!(start.elapsed(), Duration::from_secs(1));
    /// # Ok(()) }
    /// ```
    #[inline]
    #[track_caller]
    pub fn call_concurrent<I, O, F, Fut>(
        &self,
        limit: usize,
        input: I,
        job: F,
    ) -> Call<'_, ConcurrentJob<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: FnOnce(Access<S>, I) -> Fut + Copy + Send + Sync + 'static,
        Fut: Future<Output = O> + Send + 'static,
    {
        let () = Captures::<F>::NOTHING;
        self.__call_concurrent::<F, I, O, F, Fut>(limit, input, job)
    }

    /// [`call_concurrent`](Self::call_concurrent) with a future that need not be `Send`, as for
    /// [`call_local`](Self::call_local).
    ///
    /// # Panics
    ///
    /// If `limit` is 0, or the worker is a tokio task.
    #[inline]
    #[track_caller]
    pub fn call_concurrent_local<I, O, F, Fut>(
        &self,
        limit: usize,
        input: I,
        job: F,
    ) -> Call<'_, ConcurrentJob<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: FnOnce(Access<S>, I) -> Fut + Copy + Send + Sync + 'static,
        Fut: Future<Output = O> + 'static,
    {
        let () = Captures::<F>::NOTHING;
        self.__call_concurrent_local::<F, I, O, F, Fut>(limit, input, job)
    }

    /// For `#[jobs]`. Jobs with the same `Key` share a limit, so a generic method has only one.
    #[doc(hidden)]
    #[inline]
    #[track_caller]
    pub fn __call_concurrent<Key: 'static, I, O, F, Fut>(
        &self,
        limit: usize,
        input: I,
        job: F,
    ) -> Call<'_, ConcurrentJob<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: FnOnce(Access<S>, I) -> Fut + Copy + Send + Sync + 'static,
        Fut: Future<Output = O> + Send + 'static,
    {
        Call::new(&self.core, ConcurrentJob::new::<Key, S, F, Fut>(limit, input, job))
    }

    #[doc(hidden)]
    #[inline]
    #[track_caller]
    pub fn __call_concurrent_local<Key: 'static, I, O, F, Fut>(
        &self,
        limit: usize,
        input: I,
        job: F,
    ) -> Call<'_, ConcurrentJob<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: FnOnce(Access<S>, I) -> Fut + Copy + Send + Sync + 'static,
        Fut: Future<Output = O> + 'static,
    {
        assert_stays_on_a_thread(&self.core);
        let job = move |access, input| SendWrapper::new(job(access, input));
        self.__call_concurrent::<Key, I, O, _, _>(limit, input, job)
    }
}

/// The [`Route`] of a concurrent job for a worker whose state is an `S`, with the input `I` and the
/// output `O`. Made by [`Worker::call_concurrent`].
pub struct ConcurrentJob<S, I: 'static, O: 'static> {
    function: &'static dyn ConcurrentFn<I, O>,
    limit: NonZeroU32,
    input: I,
    state: PhantomData<fn(S) -> S>,
}

impl<S, I, O> ConcurrentJob<S, I, O> {
    /// A job for a worker whose state is a `T`, whatever `S` is. `F` must be zero-sized.
    #[inline]
    #[track_caller]
    pub(crate) fn new<Key: 'static, T: 'static, F, Fut>(limit: usize, input: I, job: F) -> Self
    where
        F: FnOnce(Access<T>, I) -> Fut + Copy + Sync + 'static,
        Fut: Future<Output = O> + Send + 'static,
    {
        let limit = NonZeroU32::new(limit.try_into().unwrap_or(u32::MAX))
            .expect("a concurrent job's limit must be at least 1, or none could begin");
        let start = move |input| job(Access::to_lent_state(), input);
        // A box of a zero-sized value allocates nothing, so nothing leaks.
        let function = Box::leak(Box::new(Keyed::<Key, _>(start, PhantomData)));
        Self { function, limit, input, state: PhantomData }
    }
}

impl<S, I: Clone, O> Clone for ConcurrentJob<S, I, O> {
    fn clone(&self) -> Self {
        Self { input: self.input.clone(), ..*self }
    }
}

impl<S, I: fmt::Debug, O> fmt::Debug for ConcurrentJob<S, I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConcurrentJob")
            .field("limit", &self.limit)
            .field("input", &self.input)
            .finish_non_exhaustive()
    }
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> Route for ConcurrentJob<S, I, O> {
    type Input = I;
    type Output = O;
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> RouteImpl<I, O> for ConcurrentJob<S, I, O> {
    const HOPS: usize = 0;

    #[inline]
    fn limit(&self) -> Option<Limit> {
        Some(Limit { key: self.function.key(), most: self.limit })
    }

    #[inline]
    fn push<const COMPACT: bool>(self, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq {
        let stage =
            JobStage::Queued { function: self.function, limit: self.limit, input: self.input };
        slot.fill(ConcurrentCall { stage, reply_to: Some(reply_to) })
    }

    fn into_input(self) -> I {
        self.input
    }
}

trait ConcurrentFn<I, O>: Sync {
    fn key(&self) -> fn() -> TypeId;

    fn start(&self, input: I) -> BoxFuture<'static, O>;
}

struct Keyed<Key, F>(F, PhantomData<fn(Key)>);

impl<Key: 'static, I, F, Fut> ConcurrentFn<I, Fut::Output> for Keyed<Key, F>
where
    F: Fn(I) -> Fut + Sync,
    Fut: Future + Send + 'static,
{
    fn key(&self) -> fn() -> TypeId {
        TypeId::of::<Key>
    }

    fn start(&self, input: I) -> BoxFuture<'static, Fut::Output> {
        Box::pin(self.0(input))
    }
}

struct ConcurrentCall<I: 'static, O: 'static, K> {
    stage: JobStage<I, O>,
    reply_to: Option<K>,
}

enum JobStage<I: 'static, O: 'static> {
    Queued { function: &'static dyn ConcurrentFn<I, O>, limit: NonZeroU32, input: I },
    Running(BoxFuture<'static, O>),
    Ended,
}

impl<I: Send, O, K: ReplyTo<O>> ErasedCall<Core> for ConcurrentCall<I, O, K> {
    fn run(&mut self, _: &mut dyn Any, _: &Arc<Core>, _: &CallContext) -> RunOutcome {
        RunOutcome::Concurrent
    }

    fn is_async(&self) -> bool {
        true
    }

    fn start<'a>(
        &'a mut self,
        _: &'a mut dyn Any,
        _: &'a Arc<Core>,
        _: &'a CallContext,
    ) -> BoxFuture<'a, RunOutcome> {
        unreachable!("a concurrent job is polled in its envelope")
    }

    fn limit(&self) -> Limit {
        let JobStage::Queued { function, limit, .. } = &self.stage else {
            unreachable!("the limit is read before the job begins")
        };
        Limit { key: function.key(), most: *limit }
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        core: &Arc<Core>,
        context: &CallContext,
    ) -> Poll<RunOutcome> {
        if !matches!(self.stage, JobStage::Running(_))
            && let JobStage::Queued { function, input, .. } =
                mem::replace(&mut self.stage, JobStage::Ended)
            && self.reply_to.as_ref().is_some_and(K::is_wanted)
        {
            self.stage = JobStage::Running(function.start(input));
        }
        let JobStage::Running(future) = &mut self.stage else {
            self.reply_to = None;
            return Poll::Ready(RunOutcome::Done);
        };
        let output = ready!(future.as_mut().poll(cx));
        drop(mem::replace(&mut self.stage, JobStage::Ended));
        Poll::Ready(self.reply_to.deliver(output, core, context))
    }

    fn fail(&mut self, error: Error, core: &Core) {
        discard(&mut Some(mem::replace(&mut self.stage, JobStage::Ended)));
        if let Some(reply_to) = self.reply_to.take() {
            reply_to.fail(error, core);
        }
    }
}

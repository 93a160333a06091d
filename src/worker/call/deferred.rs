//! A job that answers later: it returns a `Reply`, and the worker goes on to other jobs.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::builder::Call;
use super::send::{Route, RouteImpl, Slot};
use super::waiting::RejectedBy;
use crate::error::{Error, WorkerId};
use crate::reply::Reply;
use crate::worker::core::Core;
use crate::worker::current::CurrentWorker;
use crate::worker::envelope::{CallContext, RunOutcome};
use crate::worker::job::ReplyTo;
use crate::worker::mailbox::JobSeq;
use crate::worker::progress::ForwardProgress;

/// The route `R`, whose last job returns a [`Reply`] to be waited for. Made by [`Call::deferred`].
#[derive(Clone, Debug)]
pub struct Deferred<R>(R);

impl<'a, O: Send + 'static, R: Route<Output = Reply<O>>> Call<'a, R> {
    /// Makes the call's result that of the [`Reply`] which its job returns. The worker serves other
    /// jobs meanwhile, and a [`timeout`](Self::timeout) covers the whole wait.
    ///
    /// Nothing says who will set that reply, so the wait for it is outside deadlock detection, and
    /// a [`hold`](Self::hold) does not outlast the job.
    ///
    /// ```
    /// use workhive::{Promise, Worker, promise};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let waiters = Worker::spawn(Vec::<Promise<u32>>::new());
    /// let next = waiters
    ///     .call((), |waiters, ()| {
    ///         let (promise, reply) = promise();
    ///         waiters.push(promise);
    ///         reply
    ///     })
    ///     .deferred()
    ///     .start();
    /// waiters.execute(7, |waiters, n| waiters.drain(..).for_each(|waiter| waiter.set(n)));
    /// assert_eq!(next.await?, 7);
    /// # Ok(()) }
    /// ```
    pub fn deferred(self) -> Call<'a, Deferred<R>> {
        Call { core: self.core, route: Deferred(self.route), options: self.options }
    }
}

impl<O: Send + 'static, R: Route<Output = Reply<O>>> Route for Deferred<R> {
    type Input = R::Input;
    type Output = O;
}

impl<O: Send + 'static, R: Route<Output = Reply<O>>> RouteImpl<R::Input, O> for Deferred<R> {
    const HOPS: usize = R::HOPS;

    fn hops(&self, each: &mut impl FnMut(&Arc<Core>)) {
        self.0.hops(each);
    }

    fn reserve(
        &mut self,
        first: WorkerId,
        is_admitted: &impl Fn(WorkerId) -> bool,
    ) -> Result<(), RejectedBy> {
        self.0.reserve(first, is_admitted)
    }

    fn release(&mut self) {
        self.0.release();
    }

    fn is_compact(&self) -> bool {
        self.0.is_compact()
    }

    fn push<const COMPACT: bool>(self, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq {
        self.0.push::<COMPACT>(DeferredReply(reply_to), slot)
    }

    fn into_input(self) -> R::Input {
        self.0.into_input()
    }
}

/// The [`ReplyTo`] of a job that returns a [`Reply`].
struct DeferredReply<K>(K);

impl<O: Send + 'static, K: ReplyTo<O>> ReplyTo<Reply<O>> for DeferredReply<K> {
    const FORWARDS: bool = K::FORWARDS;

    fn is_wanted(&self) -> bool {
        self.0.is_wanted()
    }

    fn progress(&self) -> Option<&Arc<ForwardProgress>> {
        self.0.progress()
    }

    fn detach(&mut self) {
        self.0.detach();
    }

    fn deliver(
        mut self,
        mut reply: Reply<O>,
        core: &Arc<Core>,
        context: &CallContext,
    ) -> RunOutcome {
        if reply.is_resolved()
            && let Poll::Ready(result) =
                Pin::new(&mut reply).poll(&mut Context::from_waker(Waker::noop()))
        {
            return self.finish(result, core, context);
        }
        self.detach();
        let (core, context) = (core.clone(), context.clone());
        core.hive.runtime.clone().spawn(async move {
            let result = reply.await;
            drop(CurrentWorker::of(&core).enter(|| self.finish(result, &core, &context)));
        });
        RunOutcome::Done
    }

    fn fail(self, error: Error, core: &Core) {
        self.0.fail(error, core);
    }
}

impl<K> DeferredReply<K> {
    fn finish<O>(
        self,
        result: Result<O, Error>,
        core: &Arc<Core>,
        context: &CallContext,
    ) -> RunOutcome
    where
        K: ReplyTo<O>,
    {
        match result {
            Ok(output) => return self.0.deliver(output, core, context),
            Err(error) => {
                error.mark_unread();
                self.0.fail(error.after_a_run(), core);
            }
        }
        RunOutcome::Done
    }
}

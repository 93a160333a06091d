//! A job that answers later: it returns a `Reply`, and the worker goes on to other jobs.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::builder::Call;
use super::send::{Route, RouteImpl, Slot};
use super::waiting::RejectedBy;
use crate::error::{Error, WorkerId};
use crate::reply::Reply;
use crate::reply::oneshot::Caller;
use crate::worker::core::{Core, HandleAddress};
use crate::worker::current::CurrentWorker;
use crate::worker::envelope::{CallContext, RunOutcome};
use crate::worker::job::ReplyTo;
use crate::worker::mailbox::JobSeq;
use crate::worker::progress::ForwardProgress;

/// The route `R`, whose last job returns a [`Reply`] to be waited for. Made by [`Call::deferred`].
#[derive(Clone, Debug)]
pub struct Deferred<R>(R, Option<HandleAddress>);

impl<'a, O: Send + 'static, R: Route<Output = Reply<O>>> Call<'a, R> {
    /// Makes the call's result that of the [`Reply`] which its job returns. The worker serves other
    /// jobs meanwhile, and a [`timeout`](Self::timeout) covers the whole wait.
    ///
    /// Nothing says who will set that reply, so the wait for it is outside deadlock detection, and
    /// a [`hold`](Self::hold) does not outlast the job. If the caller stops waiting, that reply is
    /// dropped, which [`Promise::is_closed`](crate::Promise::is_closed) shows.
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
        Call { core: self.core, route: Deferred(self.route, None), options: self.options }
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

    fn note_awaited(&mut self, handle: &Arc<Core>) {
        self.1 = Some(HandleAddress::of(handle));
        self.0.note_awaited(handle);
    }

    fn is_compact(&self) -> bool {
        self.0.is_compact()
    }

    fn push<const COMPACT: bool>(self, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq {
        self.0.push::<COMPACT>(DeferredReply(reply_to, self.1), slot)
    }

    fn into_input(self) -> R::Input {
        self.0.into_input()
    }
}

/// The [`ReplyTo`] of a job that returns a [`Reply`], and the handle that its caller borrows, if any.
struct DeferredReply<K>(K, Option<HandleAddress>);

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

    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        self.0.watch_caller()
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
        let caller = self.0.watch_caller();
        let progress = self.0.progress().cloned();
        let in_use = (caller.is_some() || K::FORWARDS).then(|| core.keep_in_use());
        let addressee = progress.as_ref().map_or(core, |progress| &progress.workers()[0]);
        let borrow = self
            .1
            .zip(caller.clone())
            .map(|(handle, caller)| addressee.note_borrow(handle, caller));
        let (core, context) = (core.clone(), context.clone());
        core.hive.runtime.clone().spawn(async move {
            let result = poll_fn(|cx| {
                if let Poll::Ready(result) = Pin::new(&mut reply).poll(cx) {
                    return Poll::Ready(Some(result));
                }
                let is_gone = caller.as_ref().is_some_and(|caller| caller.poll_gone(cx).is_ready());
                // Later jobs of the call run without a caller, unless that has withdrawn them.
                let is_needed =
                    || K::FORWARDS && !progress.as_ref().is_some_and(|it| it.is_cancelled());
                if is_gone && !is_needed() { Poll::Ready(None) } else { Poll::Pending }
            })
            .await;
            // The result may be deferred again, which needs a new watch.
            drop((in_use, borrow, caller));
            let Some(result) = result else { return };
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

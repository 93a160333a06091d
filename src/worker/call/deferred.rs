//! A job that answers later: it returns a `Reply`, and the worker goes on to other jobs.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::Call;
use super::route::{Launch, Route};
use super::send::Rejection;
use super::sink::Sink;
use super::terms::Terms;
use crate::error::{Error, WorkerId};
use crate::mailbox::{Entrance, Pass, Step, Ticket};
use crate::reply::Reply;
use crate::worker::core::{Core, Envelope};
use crate::worker::current::{Badge, with_current};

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

impl<O: Send + 'static, R: Route<Output = Reply<O>>> Launch<R::Input, O> for Deferred<R> {
    const HOPS: usize = R::HOPS;

    fn hops(&self, each: &mut impl FnMut(&Arc<Core>)) {
        self.0.hops(each);
    }

    fn reserve(&mut self, first: WorkerId, pass: &impl Fn(&Core) -> Pass) -> Result<(), Rejection> {
        self.0.reserve(first, pass)
    }

    fn release(&mut self) {
        self.0.release();
    }

    fn seal<K: Sink<O>>(self, terms: &Terms, sink: K) -> Envelope {
        self.0.seal(terms, Later(sink))
    }

    fn is_plain(&self) -> bool {
        self.0.is_plain()
    }

    fn push_plain<K: Sink<O>>(self, entrance: Entrance<'_, Envelope>, sink: K) -> Ticket {
        self.0.push_plain(entrance, Later(sink))
    }

    fn take_input(self) -> R::Input {
        self.0.take_input()
    }
}

struct Later<K>(K);

impl<O: Send + 'static, K: Sink<O>> Sink<Reply<O>> for Later<K> {
    const REVOCABLE: bool = K::REVOCABLE;
    const FORWARDS: bool = K::FORWARDS;

    fn is_wanted(&self) -> bool {
        self.0.is_wanted()
    }

    fn detach(&mut self) {
        self.0.detach();
    }

    fn deliver(mut self, mut reply: Reply<O>, core: &Core) -> Step {
        if reply.is_resolved()
            && let Poll::Ready(result) =
                Pin::new(&mut reply).poll(&mut Context::from_waker(Waker::noop()))
        {
            return self.settle(result, core);
        }
        self.detach();
        let core = with_current(Arc::clone).expect("a job's output is delivered on its worker");
        core.hive.runtime.clone().spawn(async move {
            let result = reply.await;
            // What comes next may be deferred too.
            drop(Badge::of(&core).wear(|| self.settle(result, &core)));
        });
        Step::Done
    }

    fn fail(self, error: Error, core: &Core) {
        self.0.fail(error, core);
    }
}

impl<K> Later<K> {
    fn settle<O>(self, result: Result<O, Error>, core: &Core) -> Step
    where
        K: Sink<O>,
    {
        match result {
            Ok(output) => return self.0.deliver(output, core),
            Err(error) => {
                error.mark_unread();
                self.0.fail(error.after_a_run(), core);
            }
        }
        Step::Done
    }
}

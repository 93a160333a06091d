//! Forwarding a job's output to a method of a handle, which makes the next job.

use std::fmt;
use std::sync::Arc;

use super::builder::Call;
use super::forward::Hop;
use super::send::{Route, RouteImpl, Slot};
use super::waiting::RejectedBy;
use crate::error::{Error, WorkerId};
use crate::reply::oneshot::Caller;
use crate::worker::core::Core;
use crate::worker::envelope::{CallContext, RunOutcome};
use crate::worker::handle::Worker;
use crate::worker::job::ReplyTo;
use crate::worker::mailbox::JobSeq;
use crate::worker::progress::ForwardProgress;

type Method<H, I, N> = for<'h> fn(&'h H, I) -> Call<'h, N>;

impl<'a, R: Route> Call<'a, R> {
    /// As [`resume_on`](Self::resume_on), with a method of a handle in place of a job. So the output
    /// can go to an [interface](macro@crate::interface), or to a concurrent, local or deferred job.
    ///
    /// `method` runs on the worker that has the output. Options that it sets on its call are
    /// ignored, since this call's options hold. The call keeps a clone of `handle` until then.
    ///
    /// # Panics
    ///
    /// If `method` addresses another worker than that of `handle`. That panic, and any in `method`,
    /// counts as one of the job before.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::Worker;
    ///
    /// #[workhive::interface]
    /// trait Tally {
    ///     fn add(&mut self, n: u32) -> u32;
    /// }
    ///
    /// impl Tally for u32 {
    ///     fn add(&mut self, n: u32) -> u32 {
    ///         *self += n;
    ///         *self
    ///     }
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let (parser, tally) = (Worker::spawn(()), TallyHandle::from(Worker::spawn(100_u32)));
    /// let parse = parser.call("23", |_, text| text.parse().unwrap_or(0));
    /// assert_eq!(parse.resume_with(&tally, TallyHandle::add).await?, 123);
    /// # Ok(()) }
    /// ```
    pub fn resume_with<H, T, N>(
        self,
        handle: &H,
        method: for<'h> fn(&'h H, R::Output) -> Call<'h, N>,
    ) -> Call<'a, ResumedWith<R, H, R::Output, N>>
    where
        H: AsRef<Worker<T>> + Clone + Send + 'static,
        N: Route,
    {
        const { assert!(N::HOPS == 0, "put further steps after `resume_with`, not in its method") };
        let hop = Hop::new(self.route, handle.as_ref().core().clone());
        let route = ResumedWith { hop, handle: handle.clone(), method };
        Call { core: self.core, route, options: self.options }
    }
}

impl<R, H, I, N> Call<'_, ResumedWith<R, H, I, N>> {
    /// Keeps the worker that hands over the output from taking another job until the method that
    /// was just resumed has its result.
    pub fn hold(mut self) -> Self {
        self.route.hop.hold = true;
        self
    }
}

/// The route `R`, then the route `N` that a method of the handle `H` makes from `R`'s output `I`.
/// Made by [`Call::resume_with`].
pub struct ResumedWith<R, H, I, N> {
    hop: Hop<R>,
    handle: H,
    method: Method<H, I, N>,
}

impl<R: Clone, H: Clone, I, N> Clone for ResumedWith<R, H, I, N> {
    fn clone(&self) -> Self {
        Self { hop: self.hop.clone(), handle: self.handle.clone(), method: self.method }
    }
}

impl<R, H, I, N> fmt::Debug for ResumedWith<R, H, I, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.hop.describe("ResumedWith", f)
    }
}

impl<R: Route, H: Send + 'static, N: Route> Route for ResumedWith<R, H, R::Output, N> {
    type Input = R::Input;
    type Output = N::Output;
}

impl<R: Route, H: Send + 'static, N: Route> RouteImpl<R::Input, N::Output>
    for ResumedWith<R, H, R::Output, N>
{
    const HOPS: usize = R::HOPS + 1;

    fn hops(&self, each: &mut impl FnMut(&Arc<Core>)) {
        self.hop.hops(each);
    }

    fn reserve(
        &mut self,
        first: WorkerId,
        is_admitted: &impl Fn(WorkerId) -> bool,
    ) -> Result<(), RejectedBy> {
        self.hop.reserve(first, is_admitted)
    }

    fn release(&mut self) {
        self.hop.release();
    }

    fn note_awaited(&mut self, handle: &Arc<Core>) {
        self.hop.before.note_awaited(handle);
    }

    fn is_compact(&self) -> bool {
        false
    }

    fn push<const COMPACT: bool>(
        self,
        reply_to: impl ReplyTo<N::Output>,
        slot: Slot<'_>,
    ) -> JobSeq {
        let Self { hop, handle, method } = self;
        let target = hop.target().id;
        let (before, forward) = hop.split::<N>(reply_to);
        before.push::<COMPACT>(ToMethod { handle, method, target, forward }, slot)
    }

    fn into_input(self) -> R::Input {
        self.hop.before.into_input()
    }
}

/// The [`ReplyTo`] of the job before: makes the next job, and gives it to `forward`.
struct ToMethod<H, I, N, K> {
    handle: H,
    method: Method<H, I, N>,
    target: WorkerId,
    forward: K,
}

impl<H: Send + 'static, I: 'static, N: Route, K: ReplyTo<N>> ReplyTo<I> for ToMethod<H, I, N, K> {
    const FORWARDS: bool = true;

    fn is_wanted(&self) -> bool {
        self.forward.is_wanted()
    }

    fn progress(&self) -> Option<&Arc<ForwardProgress>> {
        self.forward.progress()
    }

    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        self.forward.watch_caller()
    }

    fn detach(&mut self) {
        self.forward.detach();
    }

    fn deliver(self, output: I, core: &Arc<Core>, context: &CallContext) -> RunOutcome {
        let route = (self.method)(&self.handle, output).route_to(self.target);
        self.forward.deliver(route, core, context)
    }

    fn fail(self, error: Error, core: &Core) {
        self.forward.fail(error, core);
    }
}

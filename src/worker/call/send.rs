//! The one function that queues a call, and the futures that use it.

use std::any::Any;
use std::borrow::Borrow;
use std::fmt;
use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker, ready};

use tokio::task::coop;

use super::pending::{PendingCall, Tracked};
use super::waiting::{RejectedBy, Waiting, poll_until_sent};
use crate::error::{Error, WorkerId};
use crate::park::{self, Deadline};
use crate::reply::{CallMonitor, ReplyReceiver, oneshot, read_failure};
use crate::worker::core::Core;
use crate::worker::current::{in_worker, with_current};
use crate::worker::deadlock::WaitGuard;
use crate::worker::envelope::{
    CallContext, Envelope, ErasedCall, InlineSpace, Limit, Options, is_traced,
};
use crate::worker::event_loop::InPlaceGuard;
use crate::worker::job::{Callable, Function, Job, NoReply, QueuedJob, ReplyTo};
use crate::worker::mailbox::{Admission, JobSeq, PushGuard};
use crate::worker::observe::Metrics;
use crate::worker::progress::ForwardProgress;

/// What a [`Call`](crate::Call) sends: a [`Job`], or a route [`Resumed`](crate::Resumed) on another
/// worker.
///
/// The trait is sealed. Name it to write code that takes any call.
#[expect(private_bounds, reason = "the supertrait seals this one and hides its workings")]
pub trait Route:
    RouteImpl<<Self as Route>::Input, <Self as Route>::Output> + Send + 'static
{
    /// The first job's input.
    type Input: Send + 'static;
    /// The last job's output.
    type Output: Send + 'static;
}

/// A place in a mailbox, and what goes into it besides the route.
pub(super) struct Slot<'a> {
    pub(super) guard: PushGuard<'a, Envelope<Core>>,
    pub(super) context: &'a mut CallContext,
    /// The job may be withdrawn while it is queued.
    pub(super) revocable: bool,
}

impl Slot<'_> {
    // If this were inlined in an unoptimized build, its copies of a large call would add up in one
    // stack frame.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fill(self, call: impl ErasedCall<Core> + 'static) -> JobSeq {
        // A closure that held a large call would copy it many times in an unoptimized build.
        if size_of_val(&call) > size_of::<InlineSpace>() {
            let call = Box::new(call);
            return self.fill_with(|| Envelope::boxed(call));
        }
        self.fill_inline(call)
    }

    #[inline]
    fn fill_inline(self, call: impl ErasedCall<Core> + 'static) -> JobSeq {
        self.fill_with(|| Envelope::new(call))
    }

    #[inline(always)]
    fn fill_with(self, envelope: impl FnOnce() -> Envelope<Core>) -> JobSeq {
        let Self { guard, context, revocable } = self;
        guard.push(context.priority, revocable, envelope, |queued| queued.take_context(context))
    }
}

pub(super) trait RouteImpl<I, O>: Sized {
    /// How many times the output is forwarded.
    const HOPS: usize;

    /// The limit, if the result is that of a single concurrent job.
    #[inline]
    fn limit(&self) -> Option<Limit> {
        None
    }

    /// The workers after the first, in order.
    #[inline]
    fn hops(&self, _each: &mut impl FnMut(&Arc<Core>)) {}

    /// Reserves a place in each mailbox after that of `first`. On failure, nothing stays reserved.
    #[inline]
    fn reserve(
        &mut self,
        _first: WorkerId,
        _is_admitted: &impl Fn(WorkerId) -> bool,
    ) -> Result<(), RejectedBy> {
        Ok(())
    }

    fn release(&mut self) {}

    /// The call is being awaited, so it borrows `handle` for as long as it waits for its result.
    #[inline]
    fn note_awaited(&mut self, _handle: &Arc<Core>) {}

    /// Whether each job after the first is a function pointer, and none of them holds its upstream
    /// worker.
    #[inline]
    fn is_compact(&self) -> bool {
        true
    }

    /// Queues the first job, which carries the later ones and their reservations. With `COMPACT`,
    /// each of those takes a word less.
    fn push<const COMPACT: bool>(self, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq;

    /// Whether the route is a single sync job, which can be run in place.
    fn is_immediate(&self) -> bool {
        false
    }

    fn run(self, _state: &mut dyn Any) -> O {
        unreachable!("only an immediate route is run in place")
    }

    fn into_input(self) -> I;
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> Route for Job<S, I, O> {
    type Input = I;
    type Output = O;
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> RouteImpl<I, O> for Job<S, I, O> {
    const HOPS: usize = 0;

    #[inline]
    fn push<const COMPACT: bool>(self, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq {
        match self.function {
            Function::Pointer(job) => slot.fill(QueuedJob::new(job, self.input, reply_to)),
            erased => slot.fill(QueuedJob::new(erased, self.input, reply_to)),
        }
    }

    #[inline]
    fn is_immediate(&self) -> bool {
        !self.function.is_async()
    }

    #[inline]
    fn run(self, state: &mut dyn Any) -> O {
        self.function.call(state, self.input)
    }

    fn into_input(self) -> I {
        self.input
    }
}

/// Fills in the empty context of a call that is sent to `target` now. Returning a context instead
/// would cost a copy.
#[inline(always)]
pub(super) fn capture(context: &mut CallContext, target: &Core, options: Options) {
    context.priority = options.priority();
    if let Some(timeout) = options.timeout() {
        context.deadline = target.now().checked_add(timeout);
    }
    if is_traced() && target.config.carries_spans {
        context.capture_span(|| with_current(|me| me.id == target.id) == Some(true));
    }
}

/// Takes a place in every mailbox of a call and queues its first job, or changes nothing.
///
/// The route, `reply_to` and the span are taken only on success. `admitted` names the workers
/// whose capacity does not bind this call. `revocable` says that the job may be withdrawn.
#[inline]
pub(super) fn send<R: Route, K: ReplyTo<R::Output>>(
    core: &Arc<Core>,
    route: &mut Option<R>,
    reply_to: &mut Option<K>,
    context: &mut CallContext,
    admitted: &[WorkerId],
    revocable: bool,
) -> Result<JobSeq, RejectedBy> {
    const ONCE: &str = "a call is sent once";
    let unsent = route.as_mut().expect(ONCE);
    unsent.reserve(core.id, &|id| admitted.contains(&id))?;
    // A call is in one mailbox at a time, so it needs room only once in a worker that it revisits.
    let mut bypass_capacity = admitted.contains(&core.id);
    unsent.hops(&mut |hop| bypass_capacity |= hop.id == core.id);
    if Metrics::ENABLED {
        // Count before the lock is taken, since this calls the user's metrics recorder.
        core.config.metrics.job_queued();
    }
    let guard = match core.mailbox.admit(Admission { is_worker: in_worker, bypass_capacity }) {
        Ok(guard) => guard,
        Err(cause) => {
            core.config.metrics.job_dequeued();
            unsent.release();
            return Err((core.clone(), cause));
        }
    };
    let is_compact = unsent.is_compact();
    let slot = Slot { guard, context, revocable };
    let reply_to = reply_to.take().expect(ONCE);
    let Some(route) = route.take() else { unreachable!("{ONCE}") };
    Ok(if R::HOPS == 0 || is_compact {
        route.push::<true>(reply_to, slot)
    } else {
        route.push::<false>(reply_to, slot)
    })
}

impl<C: Borrow<Arc<Core>>> PendingCall<C> {
    #[inline]
    pub(super) fn unsent(core: C, options: Options) -> Self {
        let (seq, wait) = (JobSeq::NONE, WaitGuard::default());
        Self {
            core,
            options,
            seq,
            is_revocable: true,
            limit: None,
            wait,
            deadline: None,
            progress: None,
        }
    }

    /// [`send`], with a channel for the result. The channel starts with `waker` registered, if a
    /// waker is given.
    #[inline]
    pub(super) fn send<R: Route>(
        &mut self,
        route: &mut Option<R>,
        context: &mut CallContext,
        admitted: &[WorkerId],
        waker: Option<&Waker>,
    ) -> Result<ReplyReceiver<R::Output>, RejectedBy> {
        let core = self.core.borrow();
        let (sender, receiver) = oneshot::channel_that_wakes(waker.cloned());
        // On a refusal, drop the receiver before the sender, whose drop would otherwise wake the
        // task.
        let refused = |receiver, rejected_by| {
            drop(receiver);
            Err(rejected_by)
        };
        if R::HOPS == 0 {
            // A `Reply`, which is made without a waker, can be cancelled.
            let revocable = waker.is_none() || context.deadline.is_some() || in_worker();
            (self.is_revocable, self.limit) = (revocable, route.as_ref().and_then(R::limit));
            let mut sender = Some(sender);
            match send(core, route, &mut sender, context, admitted, revocable) {
                Ok(seq) => self.seq = seq,
                Err(rejected_by) => return refused(receiver, rejected_by),
            }
        } else {
            let mut workers = Vec::with_capacity(R::HOPS + 1);
            workers.push(core.clone());
            route.as_ref().inspect(|route| route.hops(&mut |hop| workers.push(hop.clone())));
            let progress = ForwardProgress::new(workers);
            let mut tracked = Some(Tracked { sender, progress: progress.clone() });
            match send(core, route, &mut tracked, context, admitted, true) {
                Ok(seq) => self.seq = seq,
                Err(rejected_by) => return refused(receiver, rejected_by),
            }
            progress.begin(self.seq);
            self.progress = Some(progress);
        }
        if let Some(deadline) = context.deadline {
            self.deadline = Some(Deadline::new(deadline));
        }
        Ok(receiver)
    }
}

/// A call on its way into its mailboxes: the first half of [`Tell`] and [`Ask`].
pub(super) struct Sending<'a, R> {
    core: &'a Arc<Core>,
    route: Option<R>,
    options: Options,
    waiting: MaybeWaiting,
}

/// An `Option` whose drop is a single test when it is `None`, as it nearly always is.
#[derive(Default)]
struct MaybeWaiting(ManuallyDrop<Option<Box<Waiting>>>);

impl Drop for MaybeWaiting {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            Waiting::leave(&mut self.0);
        }
    }
}

impl<'a, R: Route> Sending<'a, R> {
    #[inline]
    pub(super) fn new(core: &'a Arc<Core>, route: R, options: Options) -> Self {
        Self { core, route: Some(route), options, waiting: MaybeWaiting::default() }
    }

    /// Calls `attempt` to send, and calls it again each time that a full mailbox has had room. The
    /// context is captured at the first poll, which is when the call is made.
    #[inline]
    fn poll<T>(
        &mut self,
        cx: &mut Context<'_>,
        mut attempt: impl FnMut(&mut Option<R>, &mut CallContext, &[WorkerId]) -> Result<T, RejectedBy>,
    ) -> Poll<Result<T, Error>> {
        let Self { core, route, options, waiting: MaybeWaiting(waiting) } = self;
        if waiting.is_some() {
            return poll_until_sent(waiting, None, *options, cx, route, attempt);
        }
        // The same as `made_progress`, without a call to a destructor that does nothing.
        mem::forget(ready!(coop::poll_proceed(cx)));
        let mut context = CallContext::empty();
        capture(&mut context, core, *options);
        match attempt(route, &mut context, &[]) {
            Ok(sent) => Poll::Ready(Ok(sent)),
            Err(rejected_by) => {
                poll_until_sent(waiting, Some((rejected_by, context)), *options, cx, route, attempt)
            }
        }
    }

    /// Queues the call with no channel for its result. `reply_to` is taken on success.
    #[inline]
    pub(super) fn poll_tell(
        &mut self,
        cx: &mut Context<'_>,
        reply_to: &mut Option<impl ReplyTo<R::Output>>,
    ) -> Poll<Result<(), Error>> {
        let core = self.core;
        self.poll(cx, |route, context, admitted| {
            send(core, route, reply_to, context, admitted, false).map(drop)
        })
    }

    /// Runs the job here and now, if its worker is idle.
    #[inline(never)]
    fn poll_in_place(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<R::Output, Error>>> {
        let in_time = self.options.timeout().is_none_or(|timeout| !timeout.is_zero());
        if !in_time || self.waiting.0.is_some() || !self.route.as_ref().is_some_and(R::is_immediate)
        {
            return Poll::Ready(None);
        }
        let budget = ready!(coop::poll_proceed(cx));
        let Some(guard) = InPlaceGuard::checkout(self.core) else { return Poll::Ready(None) };
        budget.made_progress();
        let job = |state: &mut dyn Any| self.route.take().expect("it is unsent").run(state);
        Poll::Ready(Some(guard.run(job)))
    }
}

/// Waits for room in the mailbox and queues a job whose result nobody wants. Made by
/// [`Call::tell`](crate::Call::tell).
///
/// # Cancel safety
///
/// Dropped before it resolves, it has queued nothing, and it loses its turn and the input.
#[must_use = "a tell does nothing until it is awaited; `try_tell` queues at once"]
pub struct Tell<'a, R>(Sending<'a, R>);

impl<'a, R: Route> Tell<'a, R> {
    #[inline]
    pub(super) fn new(sending: Sending<'a, R>) -> Self {
        Self(sending)
    }

    /// Blocks this thread until the job is queued.
    ///
    /// # Errors
    ///
    /// The same as awaiting it.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> Result<(), Error> {
        park::wait(self)
    }
}

impl<R: Route> Future for Tell<'_, R> {
    type Output = Result<(), Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().0.poll_tell(cx, &mut Some(NoReply(())))
    }
}

impl<R> Unpin for Tell<'_, R> {}

impl<R> fmt::Debug for Tell<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tell({})", self.0.core.label())
    }
}

/// Waits for room in the mailbox, then for the job's result. Made by awaiting a
/// [`Call`](crate::Call). `O` is the [output](Route::Output) of the route `R`.
///
/// # Cancel safety
///
/// Dropped while it waits for room, it has queued nothing. Dropped later, the job still runs. To
/// keep the result across a `select!`, [`start`](crate::Call::start) the call and await `&mut
/// reply`.
#[must_use = "a call does nothing until it is awaited; `start` queues at once"]
pub struct Ask<'a, R, O> {
    sending: Sending<'a, R>,
    // Not `R::Output`. Across an await the compiler forgets that a lifetime in `R` is `'static`,
    // could not resolve that, and so would not find the awaiting future `Send`.
    receiver: Option<ReplyReceiver<O>>,
    pending: PendingCall<&'a Arc<Core>>,
}

impl<'a, R: Route> Ask<'a, R, R::Output> {
    #[inline]
    pub(super) fn new(sending: Sending<'a, R>) -> Self {
        let pending = PendingCall::unsent(sending.core, sending.options);
        Self { sending, receiver: None, pending }
    }

    /// Sends the call. The channel is made with the task's waker registered, so it need not be
    /// polled at once.
    #[inline]
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<Result<R::Output, Error>> {
        let Self { sending, receiver, pending } = self;
        if sending.core.config.in_place
            && let Some(result) = ready!(sending.poll_in_place(cx))
        {
            return Poll::Ready(result);
        }
        let waker = Some(cx.waker());
        let sent = sending
            .poll(cx, |route, context, admitted| pending.send(route, context, admitted, waker));
        let receiver = receiver.insert(ready!(sent)?);
        if sending.core.is_spinning.load(Relaxed) && pending.is_imminent() {
            park::spin_for_result(|| receiver.is_ready());
        }
        if receiver.is_ready() { Pin::new(self).poll(cx) } else { self.poll_wait_error(cx) }
    }

    /// Ready if the deadline has passed or the wait is a deadlock. Nothing else ends the wait
    /// without a result.
    #[inline]
    fn poll_wait_error(&mut self, cx: &mut Context<'_>) -> Poll<Result<R::Output, Error>> {
        if self.pending.deadline.is_none() && !in_worker() {
            return Poll::Pending;
        }
        let error = ready!(self.pending.poll_wait_error(cx));
        (self.receiver, self.pending.deadline) = (None, None);
        Poll::Ready(Err(error))
    }
}

impl<R: Route> Future for Ask<'_, R, R::Output> {
    type Output = Result<R::Output, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let Some(receiver) = &mut this.receiver else { return this.poll_send(cx) };
        let Poll::Ready(received) = Pin::new(receiver).poll(cx) else {
            return this.poll_wait_error(cx);
        };
        // The receiver has released its channel, so it has nothing to drop.
        mem::forget(this.receiver.take());
        this.pending.wait.end();
        if this.pending.deadline.is_some() {
            this.pending.deadline = None;
        }
        Poll::Ready(match received {
            Some(Ok(output)) => Ok(output),
            failure => Err(read_failure(failure.and_then(Result::err))),
        })
    }
}

impl<R, O> Unpin for Ask<'_, R, O> {}

impl<R, O> fmt::Debug for Ask<'_, R, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ask({})", self.sending.core.label())
    }
}

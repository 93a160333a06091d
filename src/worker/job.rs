//! A job as a value, where its result goes, and the call that the two become in a mailbox.

use std::any::{Any, TypeId};
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::future::BoxFuture;
use pin_project_lite::pin_project;

use super::core::Core;
use super::envelope::{CallContext, ErasedCall, RunOutcome};
use super::progress::ForwardProgress;
use crate::err_text::text_of_err;
use crate::error::{Error, catch};
use crate::reply::ReplySender;
use crate::reply::oneshot::Caller;

/// A function that captures nothing, and its input: work for any worker whose state is an `S`.
/// Build it in one place and [`submit`](crate::Worker::submit) it in another.
///
/// ```
/// use workhive::{Job, Worker};
///
/// fn push(line: &str) -> Job<Vec<String>, String, ()> {
///     Job::new(line.to_owned(), Vec::push)
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let lines = Worker::spawn(Vec::new());
/// lines.submit(push("first")).await?;
/// # Ok(()) }
/// ```
#[must_use = "a job does nothing until it is submitted to a worker"]
pub struct Job<S, I: 'static, O: 'static> {
    pub(super) input: I,
    pub(super) function: Function<S, I, O>,
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> Job<S, I, O> {
    /// A sync job.
    #[inline]
    pub fn new(input: I, job: fn(&mut S, I) -> O) -> Self {
        Self { input, function: Function::Pointer(job) }
    }

    /// An async job. See [`AsyncJob`] for what it may be.
    #[inline]
    pub fn new_async<F>(input: I, job: F) -> Self
    where
        F: AsyncFnOnce(&mut S, I) -> O + for<'s> AsyncJob<'s, S, I, O>,
    {
        let () = Captures::<F>::NOTHING;
        Self { input, function: Function::from_async(job) }
    }
}

impl<S, I: Clone, O> Clone for Job<S, I, O> {
    fn clone(&self) -> Self {
        Self { input: self.input.clone(), function: self.function }
    }
}

impl<S, I: fmt::Debug, O> fmt::Debug for Job<S, I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("input", &self.input).finish_non_exhaustive()
    }
}

/// An async closure that captures nothing, an `async fn` or an async method, whose future is
/// `Send`.
///
/// It is implemented for all of those, and exists to give the future a name. Since that future
/// holds `&mut S`, a state that is not `Send` needs [`call_local`](crate::Worker::call_local).
///
/// A closure that captures does not compile. If all that it captures is `Copy`, the error comes
/// from `cargo build`, not from `cargo check`.
#[diagnostic::on_unimplemented(
    message = "this is not an async job for a worker whose state is `{S}`",
    label = "must capture nothing and give a `Send` future",
    note = "pass what the job needs as its input: `worker.call_async(input, async |state, input| ..)`"
)]
pub trait AsyncJob<'s, S: 's, I, O>:
    FnOnce(&'s mut S, I) -> Self::Future + Copy + Send + Sync + 'static
{
    /// The future of one run.
    type Future: Future<Output = O> + Send + 's;
}

#[diagnostic::do_not_recommend]
impl<'s, S: 's, I, O, F, Fut> AsyncJob<'s, S, I, O> for F
where
    F: FnOnce(&'s mut S, I) -> Fut + Copy + Send + Sync + 'static,
    Fut: Future<Output = O> + Send + 's,
{
    type Future = Fut;
}

/// Fails the build if the job `F` captures. The compiler points at the call of the first
/// function that names the constant, so every public function that takes such a job names it.
pub(crate) struct Captures<F>(F);

impl<F> Captures<F> {
    pub(crate) const NOTHING: () = refuse_captures(size_of::<F>());
}

// `track_caller` keeps the insides of `assert!` out of the compiler's message.
#[track_caller]
const fn refuse_captures(size: usize) {
    assert!(size == 0, "a job must capture nothing: pass what it needs as its input");
}

/// A job without its input.
pub(crate) enum Function<S, I: 'static, O: 'static> {
    Pointer(fn(&mut S, I) -> O),
    /// A function that downcasts the state itself, to a type that need not be `S`.
    Erased(&'static dyn ErasedFn<I, O>),
}

impl<S, I, O> Copy for Function<S, I, O> {}

impl<S, I, O> Clone for Function<S, I, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> Function<S, I, O> {
    #[inline]
    pub(crate) fn from_async<F: for<'s> AsyncJob<'s, S, I, O>>(job: F) -> Self {
        Self::erased_async(job)
    }

    /// An async job for a worker whose state is a `T`, whatever `S` is.
    #[inline]
    pub(crate) fn erased_async<T: 'static, F: for<'s> AsyncJob<'s, T, I, O>>(job: F) -> Self {
        let () = Captures::<F>::NOTHING;
        Self::erased(AsyncFn(job, PhantomData))
    }

    /// A sync job for a worker whose state is a `T`, whatever `S` is.
    pub(crate) fn erased_sync<T: 'static, F: Fn(&mut T, I) -> O + Sync + 'static>(job: F) -> Self {
        let () = Captures::<F>::NOTHING;
        Self::erased(SyncFn(job, PhantomData))
    }

    /// `J` is zero-sized, as its callers check.
    #[inline]
    pub(super) fn erased<J: ErasedFn<I, O> + 'static>(job: J) -> Self {
        // A box of a zero-sized value allocates nothing, so nothing leaks.
        Self::Erased(Box::leak(Box::new(job)))
    }

    #[inline]
    pub(crate) fn with(self, input: I) -> Job<S, I, O> {
        Job { input, function: self }
    }
}

/// A function as a mailbox stores it. A pointer takes one word, and a [`Function`] two.
pub(super) trait Callable<I, O>: Copy + Send + 'static {
    fn is_async(self) -> bool;

    /// For a sync function.
    fn call(self, state: &mut dyn Any, input: I) -> O;

    /// For an async function.
    fn start<'a>(self, _: &'a mut dyn Any, _: I, _: Delivery<'a, O>) -> BoxFuture<'a, RunOutcome> {
        unreachable!("a sync job is called")
    }
}

impl<S: 'static, I: 'static, O: 'static> Callable<I, O> for fn(&mut S, I) -> O {
    #[inline]
    fn is_async(self) -> bool {
        false
    }

    #[inline]
    fn call(self, state: &mut dyn Any, input: I) -> O {
        self(state_as(state), input)
    }
}

impl<S: 'static, I, O> Callable<I, O> for Function<S, I, O> {
    #[inline]
    fn is_async(self) -> bool {
        matches!(self, Self::Erased(job) if job.is_async())
    }

    #[inline]
    fn call(self, state: &mut dyn Any, input: I) -> O {
        match self {
            Self::Pointer(job) => job(state_as(state), input),
            Self::Erased(job) => job.call(state, input),
        }
    }

    #[inline]
    fn start<'a>(
        self,
        state: &'a mut dyn Any,
        input: I,
        delivery: Delivery<'a, O>,
    ) -> BoxFuture<'a, RunOutcome> {
        let Self::Erased(job) = self else { unreachable!("a sync job is called") };
        job.start(state, input, delivery)
    }
}

/// The state as its job expects it. Every worker can run a job that needs none.
#[inline]
pub(super) fn state_as<S: 'static>(state: &mut dyn Any) -> &mut S {
    let state =
        if TypeId::of::<S>() == TypeId::of::<()>() { Box::leak(Box::new(())) } else { state };
    state.downcast_mut().expect("a handle has the type of its worker's state")
}

/// A zero-sized closure, with the methods of [`Callable`].
pub(crate) trait ErasedFn<I, O>: Sync {
    fn is_async(&self) -> bool;

    fn call(&self, _: &mut dyn Any, _: I) -> O {
        unreachable!("an async job is started")
    }

    fn start<'a>(&self, _: &'a mut dyn Any, _: I, _: Delivery<'a, O>) -> BoxFuture<'a, RunOutcome> {
        unreachable!("a sync job is called")
    }
}

struct SyncFn<F, S>(F, PhantomData<fn(S)>);

impl<F: Fn(&mut S, I) -> O + Sync, S: 'static, I, O> ErasedFn<I, O> for SyncFn<F, S> {
    fn is_async(&self) -> bool {
        false
    }

    fn call(&self, state: &mut dyn Any, input: I) -> O {
        self.0(state_as(state), input)
    }
}

struct AsyncFn<F, S>(F, PhantomData<fn(S)>);

impl<F, S: 'static, I, O: 'static> ErasedFn<I, O> for AsyncFn<F, S>
where
    F: for<'s> AsyncJob<'s, S, I, O>,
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
        Box::pin(RunningJob { job: self.0(state_as(state), input), delivery })
    }
}

/// Everything needed to pass on an async job's output.
pub(crate) struct Delivery<'a, O> {
    reply_to: &'a mut dyn DynReplyTo<O>,
    core: &'a Arc<Core>,
    context: &'a CallContext,
}

impl<'a, O> Delivery<'a, O> {
    /// Notes that the worker is about to run the function `F`.
    #[inline]
    pub(super) fn name_job<F>(&self) {
        self.core.running_job.set::<F>();
    }

    /// Awaits `job`, and then passes its output on.
    pub(super) fn after(self, job: impl Future<Output = O>) -> impl Future<Output = RunOutcome> {
        RunningJob { job, delivery: self }
    }
}

pin_project! {
    /// An async job's future, which delivers its output. An async block would hold the job's future
    /// twice.
    struct RunningJob<'a, F: Future> {
        #[pin]
        job: F,
        delivery: Delivery<'a, F::Output>,
    }
}

impl<F: Future> Future for RunningJob<'_, F> {
    type Output = RunOutcome;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<RunOutcome> {
        let this = self.project();
        let Delivery { reply_to, core, context } = this.delivery;
        let output = ready!(this.job.poll(cx));
        core.running_job.clear();
        Poll::Ready(reply_to.deliver(output, core, context))
    }
}

/// Where a job's output, or its failure, goes.
pub(crate) trait ReplyTo<O>: Send + 'static {
    /// Whether the output goes to another mailbox. The job then counts as running until the output
    /// is queued there, so that deadlock detection always sees the call on one of the two workers.
    const FORWARDS: bool = false;

    /// Asked as the job is about to begin. If not, the job is dropped.
    #[inline]
    fn is_wanted(&self) -> bool {
        true
    }

    /// Where a forwarded call notes how far it has come, if anyone waits for it.
    #[inline]
    fn progress(&self) -> Option<&Arc<ForwardProgress>> {
        None
    }

    /// Called when the output will come from a task, and so no longer depends on the worker.
    fn detach(&mut self) {}

    /// Watches whoever waits for the call's result. A tell has no such caller.
    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        None
    }

    /// `core` is the worker that ran the job.
    fn deliver(self, output: O, core: &Arc<Core>, context: &CallContext) -> RunOutcome;

    fn fail(self, error: Error, core: &Core);
}

/// A [`ReplyTo`] that is used at most once, through a reference.
pub(super) trait DynReplyTo<O>: Send {
    fn deliver(&mut self, output: O, core: &Arc<Core>, context: &CallContext) -> RunOutcome;
}

impl<O, K: ReplyTo<O>> DynReplyTo<O> for Option<K> {
    #[inline]
    fn deliver(&mut self, output: O, core: &Arc<Core>, context: &CallContext) -> RunOutcome {
        let Some(reply_to) = self.take() else { return RunOutcome::Done };
        // Whoever gets the output must not find the job still running.
        if !K::FORWARDS {
            core.mailbox.finish_job();
        }
        let outcome = reply_to.deliver(output, core, context);
        if K::FORWARDS {
            core.mailbox.finish_job();
        }
        outcome
    }
}

impl<O: Send + 'static> ReplyTo<O> for ReplySender<O> {
    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        Some(Arc::new(self.watch()))
    }

    #[inline]
    fn deliver(self, output: O, _: &Arc<Core>, _: &CallContext) -> RunOutcome {
        self.send(Ok(output));
        RunOutcome::Done
    }

    fn fail(self, error: Error, core: &Core) {
        self.send(Err(core.failure(error)));
    }
}

/// The [`ReplyTo`] of a tell. It reports an `Err`, and drops the output and then `G`.
pub(crate) struct NoReply<G>(pub(crate) G);

/// Travels with a tell, and is dropped when the job has ended in any way.
pub(crate) trait TellGuard: Send + 'static {
    /// Whether an `Err` that the job returns is reported.
    const REPORTS_ERR: bool = true;

    /// Asked as the job is about to begin. If not, the job is dropped.
    #[inline]
    fn is_wanted(&self) -> bool {
        true
    }

    /// Whether this failure of the job is a dead letter.
    fn reports(&self, _error: &Error) -> bool {
        true
    }
}

impl TellGuard for () {}

/// The guard of the library's own jobs, whose failures are not dead letters.
pub(crate) struct Silent;

impl TellGuard for Silent {
    const REPORTS_ERR: bool = false;

    fn reports(&self, _: &Error) -> bool {
        false
    }
}

impl<O: 'static, G: TellGuard> ReplyTo<O> for NoReply<G> {
    #[inline]
    fn is_wanted(&self) -> bool {
        self.0.is_wanted()
    }

    #[inline]
    fn deliver(self, output: O, core: &Arc<Core>, _: &CallContext) -> RunOutcome {
        if G::REPORTS_ERR
            && let Some(text) = text_of_err(&output)
        {
            core.report_unread_error(text);
        }
        RunOutcome::Done
    }

    fn fail(self, error: Error, core: &Core) {
        if self.0.reports(&error) {
            drop(core.failure(error));
        }
    }
}

/// Drops an unused input before its sender is told of the failure. A panic of the destructor is
/// caught, so that the sender is still told.
pub(super) fn discard<T>(unused: &mut Option<T>) {
    let _ = catch(|| drop(unused.take()));
}

/// A job in a mailbox.
pub(super) struct QueuedJob<F, I, O, K> {
    /// One `Option` over the function and the input needs no tag of its own.
    call: Option<(F, I)>,
    reply_to: Option<K>,
    output: PhantomData<fn() -> O>,
}

impl<F, I, O, K> QueuedJob<F, I, O, K> {
    #[inline]
    pub(super) fn new(job: F, input: I, reply_to: K) -> Self {
        Self { call: Some((job, input)), reply_to: Some(reply_to), output: PhantomData }
    }
}

impl<F: Callable<I, O>, I: Send, O, K: ReplyTo<O>> ErasedCall<Core> for QueuedJob<F, I, O, K> {
    fn run(&mut self, state: &mut dyn Any, core: &Arc<Core>, context: &CallContext) -> RunOutcome {
        if !self.reply_to.as_ref().is_none_or(K::is_wanted) {
            (self.call, self.reply_to) = (None, None);
            core.mailbox.end_run();
            return RunOutcome::Done;
        }
        if self.is_async() {
            return RunOutcome::Async;
        }
        let Some((job, input)) = self.call.take() else { unreachable!("a job runs once") };
        self.reply_to.deliver(job.call(state, input), core, context)
    }

    #[inline]
    fn is_async(&self) -> bool {
        self.call.as_ref().is_some_and(|(job, _)| job.is_async())
    }

    fn start<'a>(
        &'a mut self,
        state: &'a mut dyn Any,
        core: &'a Arc<Core>,
        context: &'a CallContext,
    ) -> BoxFuture<'a, RunOutcome> {
        let Some((job, input)) = self.call.take() else { unreachable!("a job starts once") };
        job.start(state, input, Delivery { reply_to: &mut self.reply_to, core, context })
    }

    fn fail(&mut self, error: Error, core: &Core) {
        discard(&mut self.call);
        if let Some(reply_to) = self.reply_to.take() {
            reply_to.fail(error, core);
        }
    }
}

//! A job as a value, and the tasks that it becomes in a mailbox.

use std::any::{Any, TypeId};
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::future::BoxFuture;
use pin_project_lite::pin_project;

use super::call::{Outlet, Sink};
use super::core::{Core, Envelope};
use crate::error::{Error, catch};
use crate::mailbox::{Entrance, Lane, Step, Task, Ticket};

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
/// holds `&mut S`, a state that is not `Send` takes sync jobs only.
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
    /// It finds its own state, which need not be an `S`.
    Erased(Erased<I, O>),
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
        Self::erased(Async(job, PhantomData))
    }

    /// A sync job for a worker whose state is a `T`, whatever `S` is.
    pub(crate) fn erased_sync<T: 'static, F: Fn(&mut T, I) -> O + Sync + 'static>(job: F) -> Self {
        let () = Captures::<F>::NOTHING;
        Self::erased(Plain(job, PhantomData))
    }

    /// `J` is zero-sized, as its callers check.
    #[inline]
    fn erased<J: ErasedJob<I, O> + 'static>(job: J) -> Self {
        // A box of nothing allocates nothing, so nothing leaks.
        Self::Erased(Box::leak(Box::new(job)))
    }

    #[inline]
    pub(super) fn is_sync(&self) -> bool {
        match self {
            Self::Pointer(_) => true,
            Self::Erased(job) => job.is_sync(),
        }
    }

    /// For a function that is sync.
    #[inline]
    pub(super) fn run(self, state: &mut dyn Any, input: I) -> O {
        match self {
            Self::Pointer(job) => job(state_as(state), input),
            Self::Erased(job) => job.run(state, input),
        }
    }

    #[inline]
    pub(crate) fn with(self, input: I) -> Job<S, I, O> {
        Job { input, function: self }
    }

    #[inline(always)]
    pub(super) fn seal(self, input: I, sink: impl Sink<O>) -> Envelope {
        let sink = Some(sink);
        match self {
            Self::Pointer(job) => Envelope::new(PointerTask { call: Some((job, input)), sink }),
            Self::Erased(job) => Envelope::new(ErasedTask { call: Some((job, input)), sink }),
        }
    }

    /// Seals it straight into its slot. If the arms met before the push, it would be put together
    /// on the stack and then copied, which stalls the processor.
    #[inline(always)]
    pub(super) fn push<K: Sink<O>>(
        self,
        input: I,
        sink: K,
        entrance: Entrance<'_, Envelope>,
    ) -> Ticket {
        let (lane, revocable) = (Lane::Ordinary, K::REVOCABLE);
        match self {
            Self::Pointer(job) => {
                entrance.push(lane, revocable, || Self::Pointer(job).seal(input, sink))
            }
            Self::Erased(job) => {
                entrance.push(lane, revocable, || Self::Erased(job).seal(input, sink))
            }
        }
    }
}

/// The state as its job expects it. Every worker can run a job that needs none.
#[inline]
fn state_as<S: 'static>(state: &mut dyn Any) -> &mut S {
    let state =
        if TypeId::of::<S>() == TypeId::of::<()>() { Box::leak(Box::new(())) } else { state };
    state.downcast_mut().expect("a handle has the type of its worker's state")
}

pub(crate) type Erased<I, O> = &'static (dyn ErasedJob<I, O> + 'static);

/// Has `run` if it is sync, and `start` if it is not.
pub(crate) trait ErasedJob<I, O>: Sync {
    fn is_sync(&self) -> bool {
        false
    }

    fn run(&self, _state: &mut dyn Any, _input: I) -> O {
        unreachable!("an async job is started")
    }

    fn start<'a>(
        &self,
        _state: &'a mut dyn Any,
        _input: I,
        _outlet: &'a mut dyn Outlet<O>,
        _core: &'a Core,
    ) -> BoxFuture<'a, Step> {
        unreachable!("a sync job is run")
    }
}

struct Plain<F, S>(F, PhantomData<fn(S)>);

impl<F: Fn(&mut S, I) -> O + Sync, S: 'static, I, O> ErasedJob<I, O> for Plain<F, S> {
    fn is_sync(&self) -> bool {
        true
    }

    fn run(&self, state: &mut dyn Any, input: I) -> O {
        self.0(state_as(state), input)
    }
}

struct Async<F, S>(F, PhantomData<fn(S)>);

impl<F, S: 'static, I, O: 'static> ErasedJob<I, O> for Async<F, S>
where
    F: for<'s> AsyncJob<'s, S, I, O>,
{
    fn start<'a>(
        &self,
        state: &'a mut dyn Any,
        input: I,
        outlet: &'a mut dyn Outlet<O>,
        core: &'a Core,
    ) -> BoxFuture<'a, Step> {
        Box::pin(Delivery { job: self.0(state_as(state), input), outlet, core })
    }
}

pin_project! {
    /// An async block would hold the job's future twice.
    struct Delivery<'a, F: Future> {
        #[pin]
        job: F,
        outlet: &'a mut dyn Outlet<F::Output>,
        core: &'a Core,
    }
}

impl<F: Future> Future for Delivery<'_, F> {
    type Output = Step;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Step> {
        let this = self.project();
        let output = ready!(this.job.poll(cx));
        Poll::Ready(this.outlet.deliver(output, this.core))
    }
}

#[cold]
fn skip(core: &Core) -> Step {
    core.mailbox.end_run();
    Step::Done
}

/// Drops an unused input before its sender hears of the failure, which it must even if this panics.
pub(super) fn discard<T>(unused: T) {
    let _ = catch(|| drop(unused));
}

struct PointerTask<S, I, O, K> {
    #[expect(clippy::type_complexity, reason = "one `Option` over both has no tag of its own")]
    call: Option<(fn(&mut S, I) -> O, I)>,
    sink: Option<K>,
}

impl<S: 'static, I: Send, O, K: Sink<O>> Task<Core> for PointerTask<S, I, O, K> {
    fn run(&mut self, state: &mut dyn Any, core: &Core) -> Step {
        let (job, input) = self.call.take().expect("a task runs once");
        if !self.sink.as_ref().is_none_or(K::is_wanted) {
            self.sink = None;
            return skip(core);
        }
        self.sink.deliver(job(state_as(state), input), core)
    }

    fn fail(&mut self, error: Error, core: &Core) {
        discard(self.call.take());
        self.sink.fail(error, core);
    }
}

struct ErasedTask<I: 'static, O: 'static, K> {
    call: Option<(Erased<I, O>, I)>,
    sink: Option<K>,
}

impl<I: Send, O, K: Sink<O>> Task<Core> for ErasedTask<I, O, K> {
    fn run(&mut self, state: &mut dyn Any, core: &Core) -> Step {
        if !self.sink.as_ref().is_none_or(K::is_wanted) {
            (self.call, self.sink) = (None, None);
            return skip(core);
        }
        match self.call.take_if(|(job, _)| job.is_sync()) {
            Some((job, input)) => self.sink.deliver(job.run(state, input), core),
            None => Step::Async,
        }
    }

    fn start<'a>(&'a mut self, state: &'a mut dyn Any, core: &'a Core) -> BoxFuture<'a, Step> {
        let (job, input) = self.call.take().expect("a task starts once");
        job.start(state, input, &mut self.sink, core)
    }

    fn fail(&mut self, error: Error, core: &Core) {
        discard(self.call.take());
        self.sink.fail(error, core);
    }
}

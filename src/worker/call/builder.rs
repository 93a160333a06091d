//! Addressing a job to a worker, and choosing how to send it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::forward::{Hop, Resumed};
use super::pending::PendingCall;
use super::refused::Refused;
use super::send::{Ask, Route, Sending, Tell, capture, send};
use crate::error::{Error, WorkerId};
use crate::park;
use crate::reply::{Flatten, Reply};
use crate::worker::core::Core;
use crate::worker::envelope::{CallContext, Options};
use crate::worker::handle::Worker;
use crate::worker::job::{AsyncJob, Captures, Function, Job, NoReply};
use crate::worker::mailbox::Priority;

impl<S: 'static> Worker<S> {
    /// Addresses a sync job to this worker. Nothing is sent until the [`Call`] is used.
    #[inline]
    pub fn call<I, O>(&self, input: I, job: fn(&mut S, I) -> O) -> Call<'_, Job<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
    {
        self.submit(Job::new(input, job))
    }

    /// Addresses an async job to this worker, which takes no other job while that one awaits.
    #[inline]
    pub fn call_async<I, O, F>(&self, input: I, job: F) -> Call<'_, Job<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: AsyncFnOnce(&mut S, I) -> O + for<'s> AsyncJob<'s, S, I, O>,
    {
        let () = Captures::<F>::NOTHING;
        self.submit(Job::new_async(input, job))
    }

    /// Addresses a [`Job`] that was built elsewhere to this worker.
    #[inline]
    pub fn submit<I, O>(&self, job: Job<S, I, O>) -> Call<'_, Job<S, I, O>>
    where
        I: Send + 'static,
        O: Send + 'static,
    {
        Call::new(&self.core, job)
    }

    /// Queues a sync job now, as `tokio::spawn` would a task. On a full mailbox the reply is
    /// [`Full`](crate::ErrorKind::Full); await a [`call`](Self::call) to wait for room instead.
    #[inline]
    pub fn execute<I, O>(&self, input: I, job: fn(&mut S, I) -> O) -> Reply<O>
    where
        I: Send + 'static,
        O: Send + 'static,
    {
        self.call(input, job).start()
    }

    /// [`execute`](Self::execute) with an async job.
    #[inline]
    pub fn execute_async<I, O, F>(&self, input: I, job: F) -> Reply<O>
    where
        I: Send + 'static,
        O: Send + 'static,
        F: AsyncFnOnce(&mut S, I) -> O + for<'s> AsyncJob<'s, S, I, O>,
    {
        let () = Captures::<F>::NOTHING;
        self.call_async(input, job).start()
    }

    /// Queues `job` now, and forwards its output to `resume` on `other`. The reply has the result
    /// of `resume`. See [`Call::resume_on`].
    pub fn execute_and_resume<I, M, T, O>(
        &self,
        input: I,
        job: fn(&mut S, I) -> M,
        other: &Worker<T>,
        resume: fn(&mut T, M) -> O,
    ) -> Reply<O>
    where
        I: Send + 'static,
        M: Send + 'static,
        T: 'static,
        O: Send + 'static,
    {
        self.call(input, job).resume_on(other, resume).start()
    }
}

/// A job addressed to a worker, not yet sent. Choose how to send it:
///
/// | | waits for room | gives the result |
/// | --- | --- | --- |
/// | `.await` | yes | yes |
/// | [`wait`](Self::wait) | yes, blocking | yes, blocking |
/// | [`start`](Self::start) | no | through a [`Reply`] |
/// | [`tell`](Self::tell) | yes | no |
/// | [`try_tell`](Self::try_tell) | no | no |
/// | [`after`](Self::after), [`every`](Self::every) | later | no |
///
/// Before that, it can be given a [`timeout`](Self::timeout), made [`urgent`](Self::urgent), or
/// [resumed](Self::resume_on) on other workers.
///
/// # Errors
///
/// Awaiting it fails with any [`ErrorKind`](crate::ErrorKind) but `Full`, which only a deferred job
/// can pass on. [`Error::may_have_run`] tells whether it is safe to send again.
///
/// # Cancel safety
///
/// An await that is dropped while it waits for room has queued nothing. Dropped later, the job
/// still runs. To keep the result across a `select!`, [`start`](Self::start) the call and await
/// `&mut reply`.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
/// use workhive::Worker;
///
/// fn add(sum: &mut u64, n: u64) -> u64 {
///     *sum += n;
///     *sum
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let worker = Worker::spawn(0);
/// worker.call(1, add).tell().await?;
/// assert_eq!(worker.call(2, add).timeout(Duration::from_secs(5)).await?, 3);
/// # Ok(()) }
/// ```
#[must_use = "a call does nothing until it is awaited, started or told"]
pub struct Call<'a, R> {
    pub(crate) core: &'a Arc<Core>,
    pub(super) route: R,
    pub(super) options: Options,
}

impl<'a, R: Route> Call<'a, R> {
    #[inline]
    pub(crate) fn new(core: &'a Arc<Core>, route: R) -> Self {
        Self { core, route, options: Options::default() }
    }

    #[inline]
    pub(super) fn into_sending(self) -> Sending<'a, R> {
        Sending::new(self.core, self.route, self.options)
    }

    /// Queues the job now, without waiting for room. If it is refused, the reply has the error.
    #[inline]
    pub fn start(self) -> Reply<R::Output> {
        self.start_admitted(&[])
    }

    /// `admitted` names the workers whose capacity does not bind this call.
    #[inline]
    pub(super) fn start_admitted(self, admitted: &[WorkerId]) -> Reply<R::Output> {
        let (core, options) = (self.core, self.options);
        let mut context = CallContext::empty();
        capture(&mut context, core, options);
        let mut pending = PendingCall::unsent(core.clone(), options);
        match pending.send(&mut Some(self.route), &mut context, admitted, None) {
            Ok(receiver) => Reply::pending(receiver, pending),
            Err((core, cause)) => Reply::failed(core.failure(core.refusal(cause))),
        }
    }

    /// Waits for room and queues the job, with no channel for its result. If the job then fails,
    /// that is a [dead letter](crate::Event::DeadLetter). If it returns an `Err`, that is an
    /// [unread error](crate::Event::UnreadError).
    ///
    /// The future fails with [`Terminated`](crate::ErrorKind::Terminated) if the worker takes no
    /// more jobs, and with `Timeout` or `Deadlock` if the wait for room does.
    #[inline]
    pub fn tell(self) -> Tell<'a, R> {
        Tell::new(self.into_sending())
    }

    /// Queues the job now, with no channel for its result.
    ///
    /// # Errors
    ///
    /// If a mailbox is full or takes no more jobs. The error gives the input back.
    #[inline]
    pub fn try_tell(self) -> Result<(), Refused<R::Input>> {
        let (mut route, mut context) = (Some(self.route), CallContext::empty());
        capture(&mut context, self.core, self.options);
        let sent = send(self.core, &mut route, &mut Some(NoReply(())), &mut context, &[], false);
        if let Err((core, cause)) = sent
            && let Some(route) = route
        {
            return Err(Refused { error: core.refusal(cause), input: route.into_input() });
        }
        Ok(())
    }

    /// Blocks this thread until there is room, and then until there is a result. It is for plain
    /// threads, `spawn_blocking` and sync jobs on thread workers.
    ///
    /// # Errors
    ///
    /// The same as awaiting the call.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks, as tokio's `blocking_` methods do.
    #[track_caller]
    pub fn wait(self) -> Result<R::Output, Error> {
        park::wait(self.into_future())
    }

    /// Sets one deadline, counted from when the call is sent, over the wait for room and the wait
    /// for the result. A job that has not begun by then never runs; one that has runs on.
    #[inline]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options = self.options.with_timeout(timeout);
        self
    }

    /// Puts the job before all ordinary ones and behind the urgent ones already queued, in every
    /// mailbox that the call passes through. It still needs room, and is first in line for it.
    pub fn urgent(mut self) -> Self {
        self.options = self.options.urgent();
        self
    }

    /// Keeps the wait for this call out of deadlock detection: neither this call nor any other
    /// fails with [`Deadlock`](crate::ErrorKind::Deadlock) because of it.
    ///
    /// It is for a job that has a way out which detection cannot see, such as a timer or a channel
    /// in the same `select!`. If it has none, a cycle hangs.
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::Worker;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), workhive::Error> {
    /// let (a, b) = (Worker::spawn(()), Worker::spawn(()));
    /// let answered = a.call_async((a.clone(), b), async |_, (a, b)| {
    ///     let asks_back = b.call_async(a, async |_, a| a.call((), |_, ()| ()).await);
    ///     tokio::select! {
    ///         _ = asks_back.no_deadlock_check() => true,
    ///         () = tokio::time::sleep(Duration::from_secs(1)) => false,
    ///     }
    /// });
    /// assert!(!answered.await?);
    /// # Ok(()) }
    /// ```
    pub fn no_deadlock_check(mut self) -> Self {
        self.options = self.options.without_deadlock_check();
        self
    }

    /// Makes the output the input of `job` on `other`, with no task in between. The call's result
    /// is that of its last job, and a job that fails ends the call.
    ///
    /// The place in `other`'s mailbox is taken when the call is sent, so the output is never
    /// refused for room, and `other` waits for it when it drains.
    ///
    /// ```
    /// use workhive::Worker;
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let (parser, total) = (Worker::spawn(()), Worker::spawn(100));
    /// let sum = parser
    ///     .call("23", |_, text| text.parse().unwrap_or(0))
    ///     .resume_on(&total, |total, n: i32| *total + n)
    ///     .await?;
    /// assert_eq!(sum, 123);
    /// # Ok(()) }
    /// ```
    pub fn resume_on<T: 'static, O: Send + 'static>(
        self,
        other: &'a Worker<T>,
        job: fn(&mut T, R::Output) -> O,
    ) -> Call<'a, Resumed<R, T, R::Output, O>> {
        self.resume(other, Function::Pointer(job))
    }

    /// [`resume_on`](Self::resume_on) with an async job.
    pub fn resume_on_async<T: 'static, O: Send + 'static, F>(
        self,
        other: &'a Worker<T>,
        job: F,
    ) -> Call<'a, Resumed<R, T, R::Output, O>>
    where
        F: AsyncFnOnce(&mut T, R::Output) -> O + for<'s> AsyncJob<'s, T, R::Output, O>,
    {
        let () = Captures::<F>::NOTHING;
        self.resume(other, Function::from_async(job))
    }

    #[inline]
    fn resume<T, O>(
        self,
        other: &Worker<T>,
        function: Function<T, R::Output, O>,
    ) -> Call<'a, Resumed<R, T, R::Output, O>> {
        let route = Resumed { hop: Hop::new(self.route, other.core().clone()), function };
        Call { core: self.core, route, options: self.options }
    }
}

impl<'a, T, E: From<Error>, R: Route<Output = Result<T, E>>> Call<'a, R> {
    /// Gives one `Result` in place of two: a failure of the call is converted into the job's own
    /// error type. It comes after the call's options, and nothing is sent until it is awaited.
    ///
    /// ```
    /// use workhive::{BoxError, Worker};
    ///
    /// fn withdraw(balance: &mut u32, amount: u32) -> Result<u32, BoxError> {
    ///     *balance = balance.checked_sub(amount).ok_or("not enough money")?;
    ///     Ok(*balance)
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), BoxError> {
    /// let account = Worker::spawn(100);
    /// assert_eq!(account.call(30, withdraw).flatten().await?, 70);
    /// # Ok(()) }
    /// ```
    #[inline]
    pub fn flatten(self) -> Flatten<Ask<'a, R, Result<T, E>>> {
        Flatten(self.into_future())
    }
}

impl<R, T, I, O> Call<'_, Resumed<R, T, I, O>> {
    /// Keeps the worker that hands over the output from taking another job until the job that was
    /// just resumed has ended. Holding counts as waiting, so it can fail the call with `Deadlock`.
    pub fn hold(mut self) -> Self {
        self.route.hop.hold = true;
        self
    }
}

impl<'a, R: Route> IntoFuture for Call<'a, R> {
    type Output = Result<R::Output, Error>;
    type IntoFuture = Ask<'a, R, R::Output>;

    #[inline]
    fn into_future(mut self) -> Self::IntoFuture {
        self.route.note_awaited(self.core);
        Ask::new(self.into_sending())
    }
}

impl<R> fmt::Debug for Call<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call")
            .field("worker", &format_args!("{}", self.core.label()))
            .field("urgent", &(self.options.priority() == Priority::Urgent))
            .field("timeout", &self.options.timeout())
            .finish_non_exhaustive()
    }
}

//! Every way of sending a job.
//!
//! A [`route`] is sealed with a [`sink`] into one task and queued by [`send`], under the call's
//! [`terms`]. Whoever waits for the result follows it with a [`pursuit`]. An output that is resumed
//! elsewhere moves on through [`forward`], leaving a [`trail`].

mod deferred;
mod forward;
mod futures;
mod internal;
mod pursuit;
mod refused;
#[cfg(feature = "tower")]
mod room;
mod route;
mod send;
mod sink;
mod terms;
mod trail;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use deferred::Deferred;
pub use futures::{Ask, Tell};
pub use refused::Refused;
#[cfg(feature = "tower")]
pub(crate) use room::Room;
pub use route::{Resumed, Route};
pub(crate) use sink::{Nobody, Outlet, Quiet, Sink};
pub(crate) use terms::senders_span;
pub(super) use trail::Trail;

use self::forward::Place;
use self::pursuit::Pursuit;
use self::send::{send_plain, try_send};
use self::terms::{Options, Terms};
use super::core::Core;
use super::handle::Worker;
use super::job::{AsyncJob, Captures, Function};
use crate::error::{Error, WorkerId};
use crate::park;
use crate::reply::{Reply, channel};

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
    pub(crate) route: R,
    pub(crate) options: Options,
}

impl<'a, R: Route> Call<'a, R> {
    #[inline]
    pub(crate) fn new(core: &'a Arc<Core>, route: R) -> Self {
        Self { core, route, options: Options::default() }
    }

    /// Queues the job now, without waiting for room. If it is refused, the reply has the error.
    #[inline]
    #[expect(clippy::missing_panics_doc, reason = "a refused call is always left unsent")]
    pub fn start(self) -> Reply<R::Output> {
        let Self { core, route, options } = self;
        if R::HOPS > 0 || !options.are_plain() {
            return Self { core, route, options }.start_with_room_in(&[]);
        }
        let (responder, receiver) = channel();
        let mut unsent = Some(route);
        let Ok(ticket) = send_plain(core, &mut unsent, responder) else {
            let route = unsent.expect("a refused call is left unsent");
            return Self { core, route, options }.start_with_room_in(&[]);
        };
        Reply::pending(receiver, Pursuit::new(core.clone(), ticket, &Terms::NONE))
    }

    /// `has_room` names the workers whose capacity does not bind this call.
    #[inline(never)]
    pub(crate) fn start_with_room_in(self, has_room: &[WorkerId]) -> Reply<R::Output> {
        let Self { core, route, options } = self;
        let terms = Terms::new(core, options, Trail::of(core, &route));
        let (responder, receiver) = channel();
        match try_send(core, &mut Some(route), &terms, responder, has_room) {
            Ok(ticket) => Reply::pending(receiver, Pursuit::new(core.clone(), ticket, &terms)),
            Err((core, refusal)) => Reply::failed(core.failure(core.refusal(refusal))),
        }
    }

    /// Waits for room and queues the job, with no channel for its result. If the job then fails,
    /// that is a [dead letter](crate::Event::DeadLetter).
    ///
    /// The future fails with [`Terminated`](crate::ErrorKind::Terminated) if the worker takes no
    /// more jobs, and with `Timeout` or `Deadlock` if the wait for room does.
    #[inline]
    pub fn tell(self) -> Tell<'a, R> {
        Tell::new(self)
    }

    /// Queues the job now, with no channel for its result.
    ///
    /// # Errors
    ///
    /// If a mailbox is full or takes no more jobs. The error gives the input back.
    #[inline]
    pub fn try_tell(self) -> Result<(), Refused<R::Input>> {
        let Self { core, route, options } = self;
        let mut unsent = Some(route);
        if options.are_plain() {
            let _ = send_plain(core, &mut unsent, Nobody);
        }
        unsent.map_or(Ok(()), |route| Self { core, route, options }.try_tell_on_terms())
    }

    #[inline(never)]
    fn try_tell_on_terms(self) -> Result<(), Refused<R::Input>> {
        let Self { core, route, options } = self;
        let mut unsent = Some(route);
        let sent = try_send(core, &mut unsent, &Terms::new(core, options, None), Nobody, &[]);
        match (sent, unsent) {
            (Err((core, refusal)), Some(route)) => {
                Err(Refused { error: core.refusal(refusal), input: route.take_input() })
            }
            _ => Ok(()),
        }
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

    fn resume<T, O>(
        self,
        other: &Worker<T>,
        function: Function<T, R::Output, O>,
    ) -> Call<'a, Resumed<R, T, R::Output, O>> {
        let Self { core, route: before, options } = self;
        let route =
            Resumed { before, place: Place::at(other.core().clone()), function, hold: false };
        Call { core, route, options }
    }
}

impl<R, T, I, O> Call<'_, Resumed<R, T, I, O>> {
    /// Keeps the worker that hands over the output from taking another job until the job that was
    /// just resumed has ended. Holding counts as waiting, so it can fail the call with `Deadlock`.
    pub fn hold(mut self) -> Self {
        self.route.hold = true;
        self
    }
}

impl<'a, R: Route> IntoFuture for Call<'a, R> {
    type Output = Result<R::Output, Error>;
    type IntoFuture = Ask<'a, R, R::Output>;

    #[inline]
    fn into_future(self) -> Self::IntoFuture {
        Ask::new(self)
    }
}

impl<R> fmt::Debug for Call<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call")
            .field("worker", &format_args!("{}", self.core.label()))
            .field("urgent", &self.options.is_urgent())
            .field("timeout", &self.options.timeout())
            .finish_non_exhaustive()
    }
}

//! The futures of an awaited call.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use tokio::task::coop;

use super::Call;
use super::pursuit::Pursuit;
use super::route::Route;
use super::send::{Waiting, poll_send, send_plain};
use super::sink::{Nobody, Sink};
use super::terms::{Options, Terms, as_sent_now};
use super::trail::Trail;
use crate::error::Error;
use crate::mailbox::Ticket;
use crate::park;
use crate::reply::{Receiver, Tracker, channel_that_wakes};
use crate::worker::core::Core;
use crate::worker::host::Loan;

/// The first half of both futures.
pub(super) struct Sending<'a, R> {
    core: &'a Arc<Core>,
    unsent: Option<R>,
    options: Options,
    /// `options` have become `terms`. That is left to the first poll, which is when the call is
    /// made.
    begun: bool,
    terms: Terms,
    waiting: Option<Box<Waiting>>,
}

impl<'a, R: Route> Sending<'a, R> {
    #[inline]
    pub(super) fn new(Call { core, route, options }: Call<'a, R>) -> Self {
        Self {
            core,
            unsent: Some(route),
            options,
            begun: false,
            terms: Terms::default(),
            waiting: None,
        }
    }

    /// `sink` makes the sink and its other half, which may be given the task's waker at once.
    #[inline(always)]
    pub(super) fn poll<K: Sink<R::Output>, T>(
        &mut self,
        cx: &mut Context<'_>,
        sink: impl Fn(Option<&Waker>) -> (K, T),
    ) -> Poll<Result<(Ticket, T), Error>> {
        let budget = ready!(coop::poll_proceed(cx));
        let needs_trail = K::REVOCABLE && R::HOPS > 0;
        if !self.begun && !needs_trail && self.options.are_plain() {
            let (sink, other) = sink(Some(cx.waker()));
            match send_plain(self.core, &mut self.unsent, sink) {
                Ok(ticket) => {
                    // The same as `made_progress`, without a call to a destructor that does
                    // nothing.
                    std::mem::forget(budget);
                    return Poll::Ready(Ok((ticket, other)));
                }
                // In this order, or the sink's end would wake the task.
                Err(sink) => drop((other, sink)),
            }
        }
        let sent = ready!(self.poll_on_terms(cx, || sink(None)));
        budget.made_progress();
        Poll::Ready(sent)
    }

    /// Runs the job here and now, if its worker is idle.
    #[inline(never)]
    fn poll_in_place(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<R::Output, Error>>> {
        let budget = ready!(coop::poll_proceed(cx));
        let in_time =
            !self.begun && self.options.timeout().is_none_or(|timeout| !timeout.is_zero());
        let suits = in_time && self.unsent.as_ref().is_some_and(R::is_immediate);
        Poll::Ready(suits.then(|| Loan::take(self.core)).flatten().map(|loan| {
            budget.made_progress();
            let route = self.unsent.take().expect("it was there a moment ago");
            loan.run(|state| as_sent_now(|| route.run(state)))
        }))
    }

    #[inline(never)]
    fn poll_on_terms<K: Sink<R::Output>, T>(
        &mut self,
        cx: &mut Context<'_>,
        sink: impl Fn() -> (K, T),
    ) -> Poll<Result<(Ticket, T), Error>> {
        if let (false, Some(route)) = (std::mem::replace(&mut self.begun, true), &self.unsent) {
            let trail = if K::REVOCABLE { Trail::of(self.core, route) } else { None };
            self.terms = Terms::new(self.core, self.options, trail);
        }
        poll_send(self.core, &mut self.unsent, &self.terms, &mut self.waiting, cx, sink)
    }
}

/// Waits for room in the mailbox and queues a job whose result nobody wants. Made by
/// [`Call::tell`].
///
/// # Cancel safety
///
/// Dropped before it resolves, it has queued nothing, and it loses its turn and the input.
#[must_use = "a tell does nothing until it is awaited; `try_tell` queues at once"]
pub struct Tell<'a, R>(Sending<'a, R>);

impl<'a, R: Route> Tell<'a, R> {
    #[inline]
    pub(super) fn new(call: Call<'a, R>) -> Self {
        Self(Sending::new(call))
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
        self.get_mut().0.poll(cx, |_| (Nobody, ())).map_ok(drop)
    }
}

impl<R> Unpin for Tell<'_, R> {}

impl<R> fmt::Debug for Tell<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tell({})", self.0.core.label())
    }
}

/// Waits for room in the mailbox, then for the job's result. Made by awaiting a [`Call`]. `O`
/// is the [output](Route::Output) of the route `R`.
///
/// # Cancel safety
///
/// Dropped while it waits for room, it has queued nothing. Dropped later, the job still runs. To
/// keep the result across a `select!`, [`start`](Call::start) the call and await `&mut reply`.
#[must_use = "a call does nothing until it is awaited; `start` queues at once"]
pub struct Ask<'a, R, O> {
    sending: Sending<'a, R>,
    // Not `R::Output`. Across an await the compiler forgets that a lifetime in `R` is `'static`,
    // could not resolve that, and so would not find the awaiting future `Send`.
    sent: Option<Sent<'a, O>>,
}

type Sent<'a, O> = (Receiver<O>, Pursuit<&'a Arc<Core>>);

impl<'a, R: Route> Ask<'a, R, R::Output> {
    #[inline]
    pub(super) fn new(call: Call<'a, R>) -> Self {
        Self { sending: Sending::new(call), sent: None }
    }
}

impl<R: Route> Future for Ask<'_, R, R::Output> {
    type Output = Result<R::Output, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { sending, sent } = self.get_mut();
        let mut has_waker = false;
        let (receiver, pursuit) = match sent {
            Some(sent) => sent,
            None => {
                if sending.core.in_place
                    && let Some(result) = ready!(sending.poll_in_place(cx))
                {
                    return Poll::Ready(result);
                }
                let channel = |waker: Option<&Waker>| {
                    let (responder, receiver) = channel_that_wakes(waker.cloned());
                    (responder, (receiver, waker.is_some()))
                };
                let (ticket, (receiver, given)) = ready!(sending.poll(cx, channel))?;
                has_waker = given;
                let sent =
                    sent.insert((receiver, Pursuit::new(sending.core, ticket, &sending.terms)));
                if sent.1.is_imminent() {
                    park::linger_for_result(|| sent.0.is_ready());
                }
                sent
            }
        };
        let polled =
            if has_waker && !receiver.is_ready() { Poll::Pending } else { receiver.poll(cx) };
        let result = match polled {
            Poll::Ready(result) => result,
            Poll::Pending => Err(ready!(pursuit.poll_give_up(cx))),
        };
        *sent = None;
        Poll::Ready(result)
    }
}

impl<R, O> Unpin for Ask<'_, R, O> {}

impl<R, O> fmt::Debug for Ask<'_, R, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Ask({})", self.sending.core.label())
    }
}

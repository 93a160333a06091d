//! The path of a call: one job, or a job whose output is resumed on other workers.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::forward::{Forward, Place, PlainForward};
use super::send::Rejection;
use super::sink::Sink;
use super::terms::Terms;
use crate::error::WorkerId;
use crate::mailbox::{Entrance, Pass, Ticket};
use crate::worker::core::{Core, Envelope};
use crate::worker::job::{Function, Job};

/// What a [`Call`](super::Call) sends: a [`Job`], or a route [`Resumed`] on another worker.
///
/// The trait is sealed. Name it to write code that takes any call.
#[expect(private_bounds, reason = "the supertrait seals this one and hides its workings")]
pub trait Route: Launch<<Self as Route>::Input, <Self as Route>::Output> + Send + 'static {
    /// The first job's input.
    type Input: Send + 'static;
    /// The last job's output.
    type Output: Send + 'static;
}

pub(crate) trait Launch<I, O>: Sized {
    /// How many times the output is forwarded.
    const HOPS: usize;

    /// The workers after the first, in order.
    fn hops(&self, _each: &mut impl FnMut(&Arc<Core>)) {}

    /// Takes a place in each mailbox after that of `first`, or none at all.
    fn reserve(
        &mut self,
        _first: WorkerId,
        _pass: &impl Fn(&Core) -> Pass,
    ) -> Result<(), Rejection> {
        Ok(())
    }

    fn release(&mut self) {}

    /// Makes the first job, which carries the later ones and their places.
    fn seal<K: Sink<O>>(self, terms: &Terms, sink: K) -> Envelope;

    /// Whether it can be queued with `push_plain`, given that the call has no terms.
    fn is_plain(&self) -> bool;

    /// Seals it into less space, and queues it.
    fn push_plain<K: Sink<O>>(self, entrance: Entrance<'_, Envelope>, sink: K) -> Ticket;

    /// Whether it is one sync job, which can be run in place.
    fn is_immediate(&self) -> bool {
        false
    }

    fn run(self, _state: &mut dyn Any) -> O {
        unreachable!("only an immediate route is run in place")
    }

    fn take_input(self) -> I;
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> Route for Job<S, I, O> {
    type Input = I;
    type Output = O;
}

impl<S: 'static, I: Send + 'static, O: Send + 'static> Launch<I, O> for Job<S, I, O> {
    const HOPS: usize = 0;

    #[inline]
    fn seal<K: Sink<O>>(self, terms: &Terms, sink: K) -> Envelope {
        terms.bind(self.function.seal(self.input, sink))
    }

    #[inline(always)]
    fn is_plain(&self) -> bool {
        true
    }

    #[inline(always)]
    fn push_plain<K: Sink<O>>(self, entrance: Entrance<'_, Envelope>, sink: K) -> Ticket {
        self.function.push(self.input, sink, entrance)
    }

    #[inline]
    fn is_immediate(&self) -> bool {
        self.function.is_sync()
    }

    #[inline]
    fn run(self, state: &mut dyn Any) -> O {
        self.function.run(state, self.input)
    }

    fn take_input(self) -> I {
        self.input
    }
}

/// The route `R`, then a job on a worker whose state is a `T`, which takes `R`'s output `I` and
/// gives an `O`. Made by [`Call::resume_on`](super::Call::resume_on).
pub struct Resumed<R, T, I: 'static, O: 'static> {
    pub(super) before: R,
    pub(super) place: Place,
    // Not `R::Output`, for the reason given in `Ask`.
    pub(super) function: Function<T, I, O>,
    pub(super) hold: bool,
}

impl<R: Route, T: 'static, O: Send + 'static> Route for Resumed<R, T, R::Output, O> {
    type Input = R::Input;
    type Output = O;
}

impl<R: Route, T: 'static, O: Send + 'static> Launch<R::Input, O> for Resumed<R, T, R::Output, O> {
    const HOPS: usize = R::HOPS + 1;

    #[inline(always)]
    fn hops(&self, each: &mut impl FnMut(&Arc<Core>)) {
        self.before.hops(each);
        each(self.place.core());
    }

    #[inline(always)]
    fn reserve(&mut self, first: WorkerId, pass: &impl Fn(&Core) -> Pass) -> Result<(), Rejection> {
        let target = self.place.core().id;
        let mut feeder = first;
        self.before.hops(&mut |core| feeder = core.id);
        self.place.reserve(pass(self.place.core()), feeder)?;
        // A call is in one mailbox at a time, so it needs room only once in a worker that it
        // revisits.
        let pass = |core: &Core| pass(core).with_room_if(core.id == target);
        self.before.reserve(first, &pass).inspect_err(|_| self.place.release())
    }

    fn release(&mut self) {
        self.place.release();
        self.before.release();
    }

    #[inline]
    fn seal<K: Sink<O>>(self, terms: &Terms, sink: K) -> Envelope {
        let Self { before, place, function, hold } = self;
        before.seal(terms, Forward { place, function, hold, terms: terms.clone(), sink })
    }

    #[inline(always)]
    fn is_plain(&self) -> bool {
        !self.hold && matches!(self.function, Function::Pointer(_)) && self.before.is_plain()
    }

    #[inline(always)]
    fn push_plain<K: Sink<O>>(self, entrance: Entrance<'_, Envelope>, sink: K) -> Ticket {
        let Function::Pointer(job) = self.function else {
            unreachable!("a plain route has only sync hops")
        };
        self.before.push_plain(entrance, PlainForward { place: self.place, job, sink })
    }

    fn take_input(self) -> R::Input {
        self.before.take_input()
    }
}

impl<R: Clone, T, I, O> Clone for Resumed<R, T, I, O> {
    fn clone(&self) -> Self {
        let place = Place::at(self.place.core().clone());
        Self { before: self.before.clone(), place, function: self.function, hold: self.hold }
    }
}

impl<R, T, I, O> fmt::Debug for Resumed<R, T, I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let on = self.place.core().label();
        f.debug_struct("Resumed")
            .field("on", &format_args!("{on}"))
            .field("hold", &self.hold)
            .finish_non_exhaustive()
    }
}

//! What a mailbox stores: a call with its types erased, and the context that it was sent in.
//!
//! `W` is always `Core`, which holds the mailbox and so cannot be named here.

use std::any::{Any, TypeId};
use std::mem;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_core::future::BoxFuture;
use smallbox::{SmallBox, smallbox};
use tokio::time::Instant;
use tracing::dispatcher;
use tracing::level_filters::LevelFilter;

use super::mailbox::Priority;
use super::span::{Entered, MAX_DEPTH, SpanRef};
use crate::error::Error;

/// A call's options in one word: three flags, and above them the time-out in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Options(u64);

impl Options {
    const URGENT: u64 = 1;
    const UNCHECKED: u64 = 2;
    const TIMED: u64 = 4;
    const NANOSECOND: u64 = 8;

    pub(super) fn urgent(self) -> Self {
        Self(self.0 | Self::URGENT)
    }

    pub(super) fn without_deadlock_check(self) -> Self {
        Self(self.0 | Self::UNCHECKED)
    }

    /// A time-out that does not fit, at over 70 years, is as good as none.
    #[inline]
    pub(super) fn with_timeout(self, timeout: Duration) -> Self {
        let nanos = u64::try_from(timeout.as_nanos()).ok();
        let timed = nanos.and_then(|nanos| nanos.checked_mul(Self::NANOSECOND));
        Self(self.0 & (Self::URGENT | Self::UNCHECKED) | timed.map_or(0, |it| it | Self::TIMED))
    }

    #[inline]
    pub(super) fn priority(self) -> Priority {
        if self.0 & Self::URGENT == 0 { Priority::Normal } else { Priority::Urgent }
    }

    #[inline]
    pub(super) fn checks_deadlocks(self) -> bool {
        self.0 & Self::UNCHECKED == 0
    }

    #[inline]
    pub(super) fn timeout(self) -> Option<Duration> {
        (self.0 & Self::TIMED != 0).then(|| Duration::from_nanos(self.0 / Self::NANOSECOND))
    }
}

/// What a job carries besides its input. Every send captures a context, and a forwarded output
/// takes a copy along.
#[derive(Clone)]
pub(crate) struct CallContext {
    span: Option<SpanRef>,
    pub(super) deadline: Option<Instant>,
    /// How deep `span` is nested; see [`super::span`].
    depth: u8,
    pub(super) priority: Priority,
}

impl CallContext {
    #[inline(always)]
    pub(super) fn empty() -> Self {
        Self { span: None, deadline: None, depth: 0, priority: Priority::Normal }
    }

    /// Adds the caller's span, if it is in one. `to_self` says whether the caller is a job of the
    /// worker that it sends to.
    #[inline]
    pub(super) fn capture_span(&mut self, to_self: impl Fn() -> bool) {
        dispatcher::get_default(|dispatch| {
            if let Some(current) = dispatch.current_span().id() {
                self.depth = SpanRef::capture(&mut self.span, current, dispatch, to_self());
            }
        });
        // Outside `get_default`, in which no span can be made.
        if self.depth >= MAX_DEPTH {
            self.start_new_root();
        }
    }

    #[cold]
    fn start_new_root(&mut self) {
        (self.span, self.depth) = (self.span.take().and_then(SpanRef::new_root), 0);
    }

    /// A copy for the next worker of a call, with the span if that worker `carries_spans`.
    #[inline]
    pub(super) fn forward(&self, carries_spans: bool) -> Self {
        Self { span: self.span.as_ref().filter(|_| carries_spans).cloned(), ..*self }
    }

    #[inline]
    pub(super) fn has_span(&self) -> bool {
        self.span.is_some()
    }

    /// Enters the span, if there is one, until the guard is dropped.
    #[inline]
    pub(super) fn enter(&self) -> Option<Entered<'_>> {
        self.span.as_ref().map(|span| span.enter(self.depth))
    }
}

/// Whether any `tracing` subscriber is enabled.
#[inline]
pub(super) fn is_traced() -> bool {
    LevelFilter::current() != LevelFilter::OFF
}

/// A job, its input and the destination of its result.
///
/// The worker runs the call, or fails it, or runs it and then fails it if it gave no result. `fail`
/// does nothing once the call has given a result.
pub(crate) trait ErasedCall<W>: Send {
    /// Runs a sync job. For an async job, only gives [`RunOutcome::Async`].
    fn run(&mut self, state: &mut dyn Any, worker: &Arc<W>, context: &CallContext) -> RunOutcome;

    fn is_async(&self) -> bool;

    fn start<'a>(
        &'a mut self,
        state: &'a mut dyn Any,
        worker: &'a Arc<W>,
        context: &'a CallContext,
    ) -> BoxFuture<'a, RunOutcome>;

    /// For a concurrent job.
    fn limit(&self) -> Limit {
        unreachable!("only a concurrent job has a limit")
    }

    /// For a concurrent job, which begins at its first poll.
    fn poll(&mut self, _: &mut Context<'_>, _: &Arc<W>, _: &CallContext) -> Poll<RunOutcome> {
        unreachable!("only a concurrent job is polled in its envelope")
    }

    fn fail(&mut self, error: Error, worker: &W);
}

/// A concurrent job begins while fewer than `most` jobs with its `key` are under way.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    /// A function, which is half the size of its result.
    pub(crate) key: fn() -> TypeId,
    pub(crate) most: NonZeroU32,
}

/// What a call needs from its worker next.
pub(crate) enum RunOutcome {
    Done,
    /// Call [`ErasedCall::start`] and drive its future.
    Async,
    /// Take the envelope out of the mailbox, and poll it beside later jobs.
    Concurrent,
    /// The job is done, but the worker must take no other job until this future ends. The outer box
    /// keeps the enum to two words, which are returned in registers.
    Hold(Box<BoxFuture<'static, ()>>),
}

/// Eight words hold a sync job with a reply and six words of input, or a tell with one word that is
/// forwarded twice. A larger call moves to the heap.
pub(super) type InlineSpace = [usize; 8];

pub(crate) struct Envelope<W> {
    call: SmallBox<dyn ErasedCall<W>, InlineSpace>,
    context: CallContext,
}

impl<W> Envelope<W> {
    /// [`take_context`](Self::take_context) must follow.
    #[inline(always)]
    pub(super) fn new(call: impl ErasedCall<W> + 'static) -> Self {
        Self { call: smallbox!(call), context: CallContext::empty() }
    }

    #[inline]
    pub(super) fn boxed(call: Box<dyn ErasedCall<W>>) -> Self {
        Self { call: SmallBox::from_box(call), context: CallContext::empty() }
    }

    /// Moves only the fields that are set. Copying a context whole, just after it was written field
    /// by field, stalls the processor.
    #[inline(always)]
    pub(super) fn take_context(&mut self, from: &mut CallContext) {
        self.context.priority = from.priority;
        if from.deadline.is_some() {
            self.context.deadline = from.deadline;
        }
        if from.span.is_some() {
            self.context.depth = from.depth;
            mem::forget(mem::replace(&mut self.context.span, from.span.take()));
        }
    }

    #[inline]
    pub(super) fn is_expired(&self) -> bool {
        self.context.deadline.is_some_and(|deadline| deadline <= Instant::now())
    }

    /// Runs a sync job in its span. An async job's span is entered when its future is polled.
    #[inline]
    pub(super) fn run(&mut self, state: &mut dyn Any, worker: &Arc<W>) -> RunOutcome {
        if self.context.span.is_some() {
            return self.run_in_span(state, worker);
        }
        self.call.run(state, worker, &self.context)
    }

    fn run_in_span(&mut self, state: &mut dyn Any, worker: &Arc<W>) -> RunOutcome {
        let _entered = if self.call.is_async() { None } else { self.context.enter() };
        self.call.run(state, worker, &self.context)
    }

    #[inline]
    pub(super) fn parts(&mut self) -> (&mut (dyn ErasedCall<W> + 'static), &CallContext) {
        (&mut *self.call, &self.context)
    }

    /// Enters the sender's span, so that a dead letter is logged in it.
    pub(super) fn fail(&mut self, error: Error, worker: &W) {
        let _entered = self.context.enter();
        self.call.fail(error, worker);
    }

    /// Whether the envelope may be forgotten instead of dropped. Valid only after the call has
    /// given its result, and so has dropped all that it owned.
    #[inline]
    pub(super) fn has_nothing_to_drop(&self) -> bool {
        self.context.span.is_none() && !self.call.is_heap()
    }
}

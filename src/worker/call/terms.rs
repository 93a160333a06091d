//! What a job carries besides its input: urgency, a deadline and its sender's span.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use futures_core::future::BoxFuture;
use tokio::time::Instant;
use tracing::level_filters::LevelFilter;
use tracing::{Instrument, Span};

use super::trail::Trail;
use crate::error::Error;
use crate::mailbox::{Lane, Step, Task};
use crate::worker::core::{Core, Envelope};
use crate::worker::current::with_current;

tokio::task_local! {
    /// The span that the running job was sent in.
    static SENT_IN: Span;
}

/// What the sender asked for, in one word that is zero for a plain call: two flags, and above them
/// the time-out in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Options(u64);

impl Options {
    const URGENT: u64 = 1;
    const TIMED: u64 = 2;

    pub(super) fn urgent(self) -> Self {
        Self(self.0 | Self::URGENT)
    }

    /// One that does not fit, at over a century, is as good as none.
    pub(super) fn with_timeout(self, timeout: Duration) -> Self {
        let nanos = u64::try_from(timeout.as_nanos()).ok().and_then(|nanos| nanos.checked_mul(4));
        Self(self.0 & Self::URGENT | nanos.map_or(0, |nanos| nanos | Self::TIMED))
    }

    pub(super) fn is_urgent(self) -> bool {
        self.0 & Self::URGENT != 0
    }

    pub(super) fn timeout(self) -> Option<Duration> {
        (self.0 & Self::TIMED != 0).then(|| Duration::from_nanos(self.0 / 4))
    }

    /// Whether the call has no terms, unless it needs a trail.
    #[inline]
    pub(super) fn are_plain(self) -> bool {
        self.0 == 0 && !is_traced()
    }
}

#[inline]
fn is_traced() -> bool {
    LevelFilter::current() != LevelFilter::OFF
}

/// The terms of one call, shared by all its hops. A plain call has none, and pays for none.
#[derive(Clone, Default)]
pub(crate) struct Terms(Option<Arc<Clauses>>);

struct Clauses {
    lane: Lane,
    deadline: Option<Instant>,
    span: Option<Span>,
    trail: Option<Arc<Trail>>,
}

impl Terms {
    pub(super) const NONE: Self = Self(None);

    pub(super) fn new(core: &Core, options: Options, trail: Option<Arc<Trail>>) -> Self {
        let lane = if options.is_urgent() { Lane::Urgent } else { Lane::Ordinary };
        let deadline = options.timeout().and_then(|timeout| core.now().checked_add(timeout));
        let span = is_traced().then(|| senders_span(core)).flatten();
        let any = options.is_urgent() || deadline.is_some() || span.is_some() || trail.is_some();
        Self(any.then(|| Arc::new(Clauses { lane, deadline, span, trail })))
    }

    #[inline]
    pub(super) fn lane(&self) -> Lane {
        self.0.as_ref().map_or(Lane::Ordinary, |clauses| clauses.lane)
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.as_ref()?.deadline
    }

    #[inline]
    pub(super) fn trail(&self) -> Option<&Arc<Trail>> {
        self.0.as_ref()?.trail.as_ref()
    }

    /// Makes `job` keep to these terms.
    #[inline]
    pub(super) fn bind(&self, job: Envelope) -> Envelope {
        match &self.0 {
            Some(clauses) if clauses.deadline.is_some() || clauses.span.is_some() => {
                Envelope::new(Bound { job, clauses: clauses.clone() })
            }
            _ => job,
        }
    }
}

pub(crate) fn senders_span(target: &Core) -> Option<Span> {
    // A job that sends to its own worker passes on the span that it was sent in, not one that it
    // opened. Otherwise a loop of self-sends would nest spans, and keep them all, without end.
    if with_current(|me| me.id == target.id) == Some(true) {
        return SENT_IN.try_with(Span::clone).ok();
    }
    Some(Span::current()).filter(|span| !span.is_none())
}

/// Runs a job in place. It is in its sender's span already, but its self-sends must know that span.
#[inline]
pub(super) fn as_sent_now<O>(job: impl FnOnce() -> O) -> O {
    match is_traced().then(Span::current).filter(|span| !span.is_none()) {
        Some(span) => SENT_IN.sync_scope(span, job),
        None => job(),
    }
}

/// Too large to lie inline, and so it is dropped even when it is spent.
struct Bound {
    job: Envelope,
    clauses: Arc<Clauses>,
}

impl Task<Core> for Bound {
    fn run(&mut self, state: &mut dyn Any, core: &Core) -> Step {
        if self.clauses.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            core.mailbox.end_run();
            self.fail(core.timeout().never_ran_if(true), core);
            return Step::Done;
        }
        let mut run = || self.job.task().run(state, core);
        match &self.clauses.span {
            Some(span) => SENT_IN.sync_scope(span.clone(), || span.in_scope(run)),
            None => run(),
        }
    }

    fn start<'a>(&'a mut self, state: &'a mut dyn Any, core: &'a Core) -> BoxFuture<'a, Step> {
        let task = self.job.task();
        let Some(span) = &self.clauses.span else { return task.start(state, core) };
        let job = span.in_scope(|| task.start(state, core));
        Box::pin(SENT_IN.scope(span.clone(), job.instrument(span.clone())))
    }

    fn fail(&mut self, error: Error, core: &Core) {
        let _entered = self.clauses.span.as_ref().map(Span::enter);
        self.job.task().fail(error, core);
    }
}

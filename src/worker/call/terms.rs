//! What a job carries besides its input: urgency, a deadline and its sender's span.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::level_filters::LevelFilter;
use tracing::{Instrument, Span};

use super::trail::Trail;
use crate::error::Error;
use crate::mailbox::{BoxFuture, Lane, Step, Task};
use crate::worker::core::{Core, Envelope};
use crate::worker::current::with_current;

tokio::task_local! {
    /// The span that the running job was sent in.
    static SENT_IN: Span;
}

/// What the sender asked for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    pub(super) urgent: bool,
    pub(super) timeout: Option<Duration>,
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
    #[inline]
    pub(super) fn new(core: &Core, options: Options, trail: Option<Arc<Trail>>) -> Self {
        let traced = LevelFilter::current() != LevelFilter::OFF;
        if traced || options.urgent || options.timeout.is_some() || trail.is_some() {
            Self::draw_up(core, options, trail, traced)
        } else {
            Self(None)
        }
    }

    fn draw_up(core: &Core, options: Options, trail: Option<Arc<Trail>>, traced: bool) -> Self {
        let lane = if options.urgent { Lane::Urgent } else { Lane::Ordinary };
        let deadline = options.timeout.and_then(|timeout| core.now().checked_add(timeout));
        let span = traced.then(|| senders_span(core)).flatten();
        let any = options.urgent || deadline.is_some() || span.is_some() || trail.is_some();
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

struct Bound {
    job: Envelope,
    clauses: Arc<Clauses>,
}

impl Task<Core> for Bound {
    fn run(&mut self, state: &mut dyn Any, core: &Core) -> Step {
        if self.clauses.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            core.mailbox.end_run();
            self.fail(core.timeout(), core);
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

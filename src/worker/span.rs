//! Carrying a sender's `tracing` span to its job.
//!
//! A job that opens a span and sends another job makes that span the parent of the next job's. A
//! subscriber keeps every ancestor of an open span, and closes them recursively, so actors that keep
//! messaging each other would use ever more memory and then overflow the stack. Each carried span
//! therefore has a depth, and at [`MAX_DEPTH`] a new root takes its place.

use std::cell::{Cell, RefCell};

use tracing::span::Id;
use tracing::{Dispatch, dispatcher};
use tracing_subscriber::registry::{LookupSpan, Registry};

const MAX_DEPTH: u8 = 48;

thread_local! {
    /// The span that the running job was sent in. The job's envelope keeps it open.
    static SENT_IN: RefCell<Option<SentIn>> = const { RefCell::new(None) };
    /// The last span whose ancestors were counted, and their number.
    static LAST_COUNTED: Cell<(u64, u8)> = const { Cell::new((0, 0)) };
}

struct SentIn {
    id: Id,
    dispatch: Dispatch,
    depth: u8,
}

/// Keeps a span open, as a [`tracing::Span`] does.
pub(super) struct SpanRef {
    id: Id,
    dispatch: Dispatch,
}

impl SpanRef {
    /// The span for a job that is sent while `current` is entered, with its depth.
    ///
    /// A job that sends to its own worker passes on the span that it was sent in, not one that it
    /// opened, so that the rounds of a loop are siblings.
    pub(super) fn capture(current: &Id, dispatch: &Dispatch, to_self: bool) -> Option<(Self, u8)> {
        let inherited =
            |sent_in: &SentIn| (Self::new(&sent_in.id, &sent_in.dispatch), sent_in.depth);
        if to_self {
            return SENT_IN.try_with(|sent_in| sent_in.borrow().as_ref().map(inherited)).ok()?;
        }
        Some((Self::new(current, dispatch), depth_of(current, dispatch)))
    }

    /// This span or, if `depth` is too great, a new root that follows from it.
    #[inline]
    pub(super) fn limit(self, depth: u8) -> Option<(Self, u8)> {
        if depth < MAX_DEPTH { Some((self, depth)) } else { self.new_root().map(|root| (root, 0)) }
    }

    #[cold]
    fn new_root(self) -> Option<Self> {
        let root = tracing::info_span!(target: "workhive", parent: None, "continued");
        root.follows_from(&self.id);
        root.with_subscriber(|(id, dispatch)| Self::new(id, dispatch))
    }

    fn new(id: &Id, dispatch: &Dispatch) -> Self {
        Self { id: dispatch.clone_span(id), dispatch: dispatch.clone() }
    }

    /// Enters the span until the guard is dropped.
    pub(super) fn enter(&self, depth: u8) -> Entered<'_> {
        self.dispatch.enter(&self.id);
        Entered { span: self, _scope: Scope::new(&self.id, &self.dispatch, depth) }
    }
}

impl Clone for SpanRef {
    fn clone(&self) -> Self {
        Self::new(&self.id, &self.dispatch)
    }
}

impl Drop for SpanRef {
    fn drop(&mut self) {
        self.dispatch.try_close(self.id.clone());
    }
}

pub(super) struct Entered<'a> {
    span: &'a SpanRef,
    _scope: Scope,
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        self.span.dispatch.exit(&self.span.id);
    }
}

/// The job needs a new root, which it gets if it is queued.
pub(super) struct TooDeep;

/// Sets [`SENT_IN`], and puts the outer value back when it is dropped.
pub(super) struct Scope(Option<SentIn>);

impl Scope {
    fn new(id: &Id, dispatch: &Dispatch, depth: u8) -> Self {
        let sent_in = SentIn { id: id.clone(), dispatch: dispatch.clone(), depth };
        Self(SENT_IN.try_with(|outer| outer.replace(Some(sent_in))).ok().flatten())
    }

    /// For a job that is to run in place, and so in its sender's span as it is.
    pub(super) fn of_current() -> Result<Option<Self>, TooDeep> {
        dispatcher::get_default(|dispatch| {
            let current = dispatch.current_span();
            let Some(id) = current.id() else { return Ok(None) };
            let depth = depth_of(id, dispatch);
            if depth < MAX_DEPTH { Ok(Some(Self::new(id, dispatch, depth))) } else { Err(TooDeep) }
        })
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        let _ = SENT_IN.try_with(|sent_in| sent_in.replace(self.0.take()));
    }
}

/// In a job, the depth goes up by one if the job has opened any span. Elsewhere, as in a task that
/// a job has spawned, only the subscriber knows it.
fn depth_of(span: &Id, dispatch: &Dispatch) -> u8 {
    let counted_up = |sent_in: &SentIn| sent_in.depth.saturating_add(u8::from(sent_in.id != *span));
    let in_job = SENT_IN.try_with(|sent_in| sent_in.borrow().as_ref().map(counted_up));
    in_job.ok().flatten().unwrap_or_else(|| count_ancestors(span, dispatch))
}

/// Gives 0 for a subscriber that is not built on the `Registry` of `tracing-subscriber`.
fn count_ancestors(span: &Id, dispatch: &Dispatch) -> u8 {
    let (last, count) = LAST_COUNTED.get();
    if last == span.into_u64() {
        return count;
    }
    let known = dispatch.downcast_ref::<Registry>().and_then(|registry| registry.span(span));
    let count = known.map_or(0, |span| span.scope().skip(1).take(MAX_DEPTH.into()).count() as u8);
    LAST_COUNTED.set((span.into_u64(), count));
    count
}

//! Carrying a sender's `tracing` span to its job.
//!
//! A job that opens a span and sends another job makes that span the parent of the next job's. A
//! subscriber keeps every ancestor of an open span, and closes them recursively, so actors that
//! keep messaging each other would use ever more memory and then overflow the stack. Each carried
//! span therefore has a depth, and at [`MAX_DEPTH`] a new root takes its place.

use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};

use tracing::span::Id;
use tracing::{Dispatch, dispatcher};
use tracing_subscriber::registry::{LookupSpan, Registry};

pub(super) const MAX_DEPTH: u8 = 48;

thread_local! {
    /// The span that the running job was sent in, which the job's envelope keeps open. The value is
    /// `None` by the time a thread ends, and a thread local without a destructor is quicker to
    /// reach.
    static SENT_IN: RefCell<ManuallyDrop<Option<SentIn>>> = const { RefCell::new(ManuallyDrop::new(None)) };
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
    /// Sets `span` for a job that is sent while `current` is entered, and gives its depth.
    ///
    /// A job that sends to its own worker passes on the span that it was sent in, not one that it
    /// opened, so that the rounds of a loop are siblings.
    pub(super) fn capture(
        span: &mut Option<Self>,
        current: &Id,
        dispatch: &Dispatch,
        to_self: bool,
    ) -> u8 {
        if to_self {
            return SENT_IN.with_borrow(|sent_in| {
                *span = sent_in.as_ref().map(|it| Self::new(&it.id, &it.dispatch));
                sent_in.as_ref().map_or(0, |it| it.depth)
            });
        }
        span.get_or_insert_with(|| Self::new(current, dispatch));
        depth_of(current, dispatch)
    }

    /// A span without a parent that follows from this one, unless the subscriber ignores it.
    pub(super) fn new_root(self) -> Option<Self> {
        let root = tracing::info_span!(target: "workhive", parent: None, "continued");
        root.follows_from(&self.id);
        root.with_subscriber(|(id, dispatch)| Self::new(id, dispatch))
    }

    #[inline]
    fn new(id: &Id, dispatch: &Dispatch) -> Self {
        Self { id: dispatch.clone_span(id), dispatch: dispatch.clone() }
    }

    /// Enters the span until the guard is dropped.
    #[inline]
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
    #[inline]
    fn drop(&mut self) {
        self.dispatch.try_close(self.id.clone());
    }
}

pub(super) struct Entered<'a> {
    span: &'a SpanRef,
    _scope: Scope,
}

impl Drop for Entered<'_> {
    #[inline]
    fn drop(&mut self) {
        self.span.dispatch.exit(&self.span.id);
    }
}

/// The span has reached [`MAX_DEPTH`]. The job must be queued, which gives it a new root span.
pub(super) struct TooDeep;

/// Sets [`SENT_IN`], and puts the outer value back when it is dropped.
pub(super) struct Scope(Option<SentIn>);

impl Scope {
    #[inline]
    fn new(id: &Id, dispatch: &Dispatch, depth: u8) -> Self {
        let mut scope = Self(None);
        SENT_IN.with_borrow_mut(|sent_in| {
            if sent_in.is_some() {
                scope.0 = sent_in.take();
            }
            sent_in.get_or_insert_with(|| SentIn {
                id: id.clone(),
                dispatch: dispatch.clone(),
                depth,
            });
        });
        scope
    }

    /// The scope for a job that runs in place, where its sender's span is already entered.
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
    #[inline]
    fn drop(&mut self) {
        SENT_IN.with_borrow_mut(|sent_in| match self.0 {
            Some(_) => mem::swap(&mut **sent_in, &mut self.0),
            None => **sent_in = None,
        });
    }
}

/// The depth of `span`. In a job, that is the job's own depth, plus one if the job has opened any
/// span. Elsewhere, as in a task that a job has spawned, only the subscriber knows the depth.
#[inline]
fn depth_of(span: &Id, dispatch: &Dispatch) -> u8 {
    let counted_up = |sent_in: &SentIn| sent_in.depth.saturating_add(u8::from(sent_in.id != *span));
    let in_job = SENT_IN.with_borrow(|sent_in| sent_in.as_ref().map(counted_up));
    in_job.unwrap_or_else(|| count_ancestors(span, dispatch))
}

/// Gives 0 for a subscriber that is not built on the `Registry` of `tracing-subscriber`.
#[inline]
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

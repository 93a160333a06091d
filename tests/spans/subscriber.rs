//! The global subscriber. It keeps logs and span counts by thread, so that tests do not see each
//! other's.

use std::cell::{Cell, RefCell};
use std::fmt::Write;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id};
use tracing::{Event, Span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};

thread_local! {
    /// The lines logged on this thread, if its test wants them.
    static LINES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
    static COUNTS: Cell<Counts> = Cell::default();
    /// A callback that runs on each event, as a live tail of the log would.
    pub(crate) static TAIL: RefCell<Option<Box<dyn Fn()>>> = const { RefCell::new(None) };
}

/// What has happened to spans on one thread.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) open: i64,
    pub(crate) most_open: i64,
    pub(crate) entered: u64,
    pub(crate) follows_from: u64,
}

fn count(change: impl FnOnce(&mut Counts)) {
    let mut counts = COUNTS.get();
    change(&mut counts);
    counts.most_open = counts.most_open.max(counts.open);
    COUNTS.set(counts);
}

static INSTALLED: AtomicBool = AtomicBool::new(false);

struct Capture;

impl Layer<Registry> for Capture {
    /// Disables every level until this is the global subscriber. Otherwise a test on another thread
    /// could reach a call site during the installation, and tracing would cache that site as
    /// disabled.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(if INSTALLED.load(Ordering::SeqCst) { LevelFilter::INFO } else { LevelFilter::OFF })
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, Registry>) {
        LINES.with_borrow_mut(|lines| {
            let Some(lines) = lines else { return };
            let mut line = format!("{} in [{}]", event.metadata().level(), scope());
            event.record(&mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                write!(line, " {field}={value:?}").unwrap();
            });
            lines.push(line);
        });
        TAIL.with_borrow(|tail| tail.as_ref().map(|tail| tail()));
    }

    fn on_new_span(&self, _: &Attributes<'_>, _: &Id, _: Context<'_, Registry>) {
        count(|counts| counts.open += 1);
    }

    fn on_close(&self, _: Id, _: Context<'_, Registry>) {
        count(|counts| counts.open -= 1);
    }

    fn on_enter(&self, _: &Id, _: Context<'_, Registry>) {
        count(|counts| counts.entered += 1);
    }

    fn on_follows_from(&self, _: &Id, _: &Id, _: Context<'_, Registry>) {
        count(|counts| counts.follows_from += 1);
    }
}

pub(crate) fn subscribe() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        tracing::subscriber::set_global_default(Registry::default().with(Capture)).unwrap();
        INSTALLED.store(true, Ordering::SeqCst);
        tracing::callsite::rebuild_interest_cache();
    });
    LINES.set(Some(Vec::new()));
}

/// The lines logged on this thread since `subscribe`.
pub(crate) fn lines() -> Vec<String> {
    LINES.take().unwrap()
}

pub(crate) fn counts() -> Counts {
    COUNTS.get()
}

/// The names of the current span and its ancestors, outermost first.
pub(crate) fn scope() -> String {
    let names = Span::current().with_subscriber(|(id, dispatch)| {
        let span = dispatch.downcast_ref::<Registry>().unwrap().span(id).unwrap();
        span.scope().from_root().map(|span| span.name()).collect::<Vec<_>>().join("/")
    });
    names.unwrap_or_default()
}

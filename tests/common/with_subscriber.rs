//! Runs a whole test target a second time, as a service runs: with a `fmt` subscriber, and with
//! every thread inside a span.

use std::process::Command;
use std::sync::OnceLock;
use std::{env, io};

use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Span, Subscriber, info_span};
use tracing_core::span::Current;

const SWITCH: &str = "WORKHIVE_TEST_SUBSCRIBER";

static OUTERMOST: OnceLock<Span> = OnceLock::new();

/// A subscriber that reports [`OUTERMOST`] as the current span of a thread that is in no span.
struct AlwaysInASpan<S>(S);

impl<S: Subscriber> Subscriber for AlwaysInASpan<S> {
    fn current_span(&self) -> Current {
        let outermost =
            OUTERMOST.get().and_then(|span| Some(Current::new(span.id()?, span.metadata()?)));
        let current = self.0.current_span();
        outermost.filter(|_| current.id().is_none()).unwrap_or(current)
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.0.enabled(metadata)
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        self.0.new_span(span)
    }

    fn record(&self, span: &Id, values: &Record<'_>) {
        self.0.record(span, values);
    }

    fn record_follows_from(&self, span: &Id, follows: &Id) {
        self.0.record_follows_from(span, follows);
    }

    fn event(&self, event: &Event<'_>) {
        self.0.event(event);
    }

    fn enter(&self, span: &Id) {
        self.0.enter(span);
    }

    fn exit(&self, span: &Id) {
        self.0.exit(span);
    }

    fn clone_span(&self, span: &Id) -> Id {
        self.0.clone_span(span)
    }

    fn try_close(&self, span: Id) -> bool {
        self.0.try_close(span)
    }
}

// The test harness has no other hook that runs before the first test.
#[ctor::ctor(unsafe)]
fn install() {
    if env::var_os(SWITCH).is_some() {
        let subscriber = tracing_subscriber::fmt().with_writer(io::sink).finish();
        tracing::subscriber::set_global_default(AlwaysInASpan(subscriber)).unwrap();
        OUTERMOST.set(info_span!("test")).unwrap();
    }
}

#[test]
fn every_test_also_passes_with_a_subscriber_and_in_a_span() {
    if env::var_os(SWITCH).is_some() {
        return assert_eq!(Span::current().metadata().unwrap().name(), "test");
    }
    assert_eq!(LevelFilter::current(), LevelFilter::OFF, "the first run has no subscriber");
    // The skipped modules run the compiler or another program.
    let mut again = Command::new(env::current_exe().unwrap());
    let output = again.env(SWITCH, "1").args(["--skip=capture::", "--skip=examples::"]).output();
    let output = output.unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains("in_a_span ... ok"), "{report}");
}

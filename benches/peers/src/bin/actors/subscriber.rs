//! The global `tracing` subscriber of the rows that have one, and the spans of their callers.

use std::io;
use std::sync::Once;

use tokio::task::JoinHandle;
use tracing::subscriber::NoSubscriber;
use tracing::{Instrument, Level, Span, dispatcher};

use crate::host::{Host, Threads};

const REQUEST: &str = "request";

/// Installs a `fmt` subscriber at INFO that discards its output. Nothing can remove it again, so
/// every row without a subscriber must have run by now.
pub fn install() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        tracing_subscriber::fmt().with_max_level(Level::INFO).with_writer(io::sink).init();
    });
}

pub fn is_installed() -> bool {
    dispatcher::get_default(|subscriber| !subscriber.is::<NoSubscriber>())
}

/// A new span such as a service opens for a request.
pub fn request_span() -> Span {
    let span = tracing::info_span!(REQUEST);
    assert!(!span.is_disabled(), "a row with spans needs the subscriber");
    span
}

/// Whether the current span is a [`request_span`], and not one that a library opened for itself.
pub fn in_request_span() -> bool {
    Span::current().metadata().is_some_and(|span| span.name() == REQUEST)
}

/// The host `H`, with each caller inside a span of its own.
pub struct Spanned<H>(H);

impl<H: Host> Host for Spanned<H> {
    const CALLERS_IN_SPAN: bool = true;

    fn run<T: Send + 'static>(
        threads: Threads,
        main: impl Future<Output = T> + Send + 'static,
    ) -> T {
        H::run(threads, main)
    }

    fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        H::spawn(task.instrument(request_span()))
    }
}

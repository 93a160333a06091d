//! What a test's thread logs. Its runtime has no other, so that is all that its schedulers log.

use std::cell::RefCell;
use std::fmt::{Debug, Write};
use std::sync::Once;

use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

thread_local! {
    static LINES: RefCell<Option<Vec<(Level, String)>>> = const { RefCell::new(None) };
}

pub(crate) struct Logs(());

impl Logs {
    pub(crate) fn capture() -> Self {
        // One for all threads, since `tracing` remembers across threads that nobody wants an event.
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            let subscriber = tracing_subscriber::registry().with(Capture);
            tracing::subscriber::set_global_default(subscriber).unwrap();
        });
        LINES.set(Some(Vec::new()));
        Self(())
    }

    /// The lines of this level, and of more severe ones.
    pub(crate) fn lines(&self, least: Level) -> Vec<String> {
        let all = LINES.with_borrow(Clone::clone).into_iter().flatten();
        all.filter(|(level, _)| *level <= least).map(|(_, line)| line).collect()
    }

    pub(crate) fn count(&self, text: &str) -> usize {
        self.lines(Level::INFO).iter().filter(|line| line.contains(text)).count()
    }
}

impl Drop for Logs {
    fn drop(&mut self) {
        LINES.set(None);
    }
}

struct Capture;

impl<S: Subscriber> Layer<S> for Capture {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, _: &Metadata<'_>, _: Context<'_, S>) -> bool {
        LINES.try_with(|lines| lines.borrow().is_some()).unwrap_or(false)
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = event.metadata().target().to_owned();
        event
            .record(&mut |field: &Field, value: &dyn Debug| _ = write!(line, " {field}={value:?}"));
        let line = (*event.metadata().level(), line);
        LINES.with_borrow_mut(|lines| lines.as_mut().map(|lines| lines.push(line)));
    }
}

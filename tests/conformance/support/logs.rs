//! What one test's threads have logged.

use std::fmt::{Debug, Write};
use std::sync::LazyLock;

use tokio::sync::watch;
use tracing::dispatcher::{self, Dispatch};
use tracing::field::Field;
use tracing::{Event, span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::Registry;

/// Each line is the level, the enclosing spans with their fields, and the event's fields.
#[derive(Clone)]
pub(crate) struct Logs(watch::Sender<Vec<String>>);

impl Logs {
    pub(crate) fn new() -> Self {
        // While only one subscriber exists, tracing disables a call site for every thread if the
        // first thread to reach it has no subscriber. Two extra subscribers prevent that.
        static EXTRA_SUBSCRIBERS: LazyLock<[Dispatch; 2]> =
            LazyLock::new(|| [(); 2].map(|()| Dispatch::new(Registry::default())));
        LazyLock::force(&EXTRA_SUBSCRIBERS);
        Self(watch::Sender::default())
    }

    /// The logs of the running test.
    pub(crate) fn current() -> Self {
        dispatcher::get_default(|dispatch| dispatch.downcast_ref::<Self>().unwrap().clone())
    }

    /// One subscriber for any number of threads, so that spans can pass between them.
    pub(crate) fn subscriber(self) -> Dispatch {
        Dispatch::new(Registry::default().with(self))
    }

    pub(crate) fn lines_with(&self, part: &str) -> Vec<String> {
        self.0.borrow().iter().filter(|line| line.contains(part)).cloned().collect()
    }

    /// Waits for a line that has `part` in it.
    pub(crate) async fn line_with(&self, part: &str) -> String {
        let mut lines = self.0.subscribe();
        lines.wait_for(|lines| lines.iter().any(|line| line.contains(part))).await.unwrap();
        self.lines_with(part).remove(0)
    }
}

impl Layer<Registry> for Logs {
    fn on_new_span(&self, span: &span::Attributes<'_>, id: &span::Id, cx: Context<'_, Registry>) {
        let mut text = span.metadata().name().to_owned();
        span.record(&mut fields_into(&mut text));
        cx.span(id).unwrap().extensions_mut().insert(text);
    }

    fn on_event(&self, event: &Event<'_>, cx: Context<'_, Registry>) {
        let mut line = event.metadata().level().to_string();
        for span in cx.event_scope(event).into_iter().flat_map(|scope| scope.from_root()) {
            write!(line, " [{}]", span.extensions().get::<String>().unwrap()).unwrap();
        }
        event.record(&mut fields_into(&mut line));
        self.0.send_modify(|lines| lines.push(line));
    }
}

fn fields_into(text: &mut String) -> impl FnMut(&Field, &dyn Debug) {
    move |field, value| write!(text, " {field}={value:?}").unwrap()
}

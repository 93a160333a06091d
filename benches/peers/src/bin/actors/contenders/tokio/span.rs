//! The hand-written actor with each message carrying its sender's span, as workhive's jobs do.

use tokio::sync::{mpsc, oneshot};
use tracing::{Id, Instrument, Span};

use super::{Bounded, Channel, Traced, serve};
use crate::contenders::{Ask, AskInSpan, Tell};
use crate::state::{Counter, Sink};

pub enum Request {
    Add(u64, oneshot::Sender<u64>),
    HandlerSpan(oneshot::Sender<Option<Id>>),
}

impl Ask for Traced {
    type Handle = mpsc::Sender<(Span, Request)>;

    async fn spawn() -> Self::Handle {
        let mut counter = Counter::new();
        serve!(Bounded, |(span, request): (Span, Request)| {
            let _entered = span.enter();
            match request {
                Request::Add(n, reply) => _ = reply.send(counter.add(n)),
                Request::HandlerSpan(reply) => _ = reply.send(Span::current().id()),
            }
        })
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        Bounded::send(counter, (Span::current(), Request::Add(n, reply))).await;
        total.await.expect("no reply")
    }

    /// Dropping the last sender ends the task.
    async fn stop(_: Self::Handle) {}
}

impl AskInSpan for Traced {
    async fn handler_span(counter: &Self::Handle) -> Option<Id> {
        let (reply, id) = oneshot::channel();
        Bounded::send(counter, (Span::current(), Request::HandlerSpan(reply))).await;
        id.await.expect("no reply")
    }
}

/// The handler is the one that awaits.
impl Tell for Traced {
    type Handle = mpsc::Sender<(Span, u64)>;

    async fn spawn(mut sink: Sink) -> Self::Handle {
        serve!(Bounded, |(span, value): (Span, u64)| sink.push_async(value).instrument(span).await)
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        Bounded::send(sink, (Span::current(), value)).await;
    }
}

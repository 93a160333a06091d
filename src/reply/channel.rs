//! The oneshot channel under every reply. A failure that nobody takes out of it reports itself.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use super::oneshot;
use crate::error::{Error, ErrorKind};

pub(crate) fn channel<O>() -> (Responder<O>, Receiver<O>) {
    channel_that_wakes(None)
}

/// With a `waker`, the receiver need not be polled before its result is there.
#[inline]
pub(crate) fn channel_that_wakes<O>(waker: Option<Waker>) -> (Responder<O>, Receiver<O>) {
    let (sender, receiver) = oneshot::channel_that_wakes(waker);
    (Responder(sender), Receiver(receiver))
}

pub(crate) struct Responder<O>(oneshot::Sender<Result<O, Failure>>);

impl<O> Responder<O> {
    #[inline]
    pub(crate) fn send(self, outcome: Result<O, Failure>) {
        // With the receiver gone, this drops the outcome, and a failure reports itself.
        self.0.send(outcome);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

pub(crate) struct Receiver<O>(oneshot::Receiver<Result<O, Failure>>);

impl<O> Receiver<O> {
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<O, Error>> {
        Pin::new(&mut self.0).poll(cx).map(|received| match received {
            Some(outcome) => outcome.map_err(Failure::into_error),
            None => Err(broken_promise()),
        })
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.0.is_ready()
    }
}

#[cold]
fn broken_promise() -> Error {
    Error::new(ErrorKind::Aborted, None, "the promise was dropped before its value was set")
}

/// An error on its way to a reply. Dropped unread, at either end, it becomes a dead letter.
pub(crate) struct Failure(Box<Unread>);

struct Unread {
    error: Error,
    report: Option<Box<dyn FnOnce(Error) + Send + Sync>>,
}

impl Failure {
    pub(crate) fn new(error: Error, report: impl FnOnce(Error) + Send + Sync + 'static) -> Self {
        Self(Box::new(Unread { error, report: Some(Box::new(report)) }))
    }

    /// A failure that nobody needs to hear of.
    pub(crate) fn quiet(error: Error) -> Self {
        Self(Box::new(Unread { error, report: None }))
    }

    pub(crate) fn into_error(mut self) -> Error {
        self.0.report = None;
        self.0.error.mark_read();
        self.0.error.clone()
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if let Some(report) = self.report.take() {
            report(self.error.clone());
        }
    }
}

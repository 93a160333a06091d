//! A listener's end of a `Reachability`.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::Status;
use super::publisher::Publisher;

/// The present [`Status`] and then each change, made by
/// [`Reachability::watch`](super::Reachability::watch).
///
/// It never gives the same status twice in a row. If it falls more than 64 changes behind, it loses
/// the oldest. It keeps its source alive, and so never ends.
#[must_use = "streams do nothing unless polled"]
pub struct StatusStream {
    publisher: Arc<Publisher>,
    key: usize,
    last: Option<Status>,
}

impl StatusStream {
    pub(super) fn new(publisher: Arc<Publisher>) -> Self {
        Self { key: publisher.add_listener(), publisher, last: None }
    }

    /// Receives the next status. The first call returns at once.
    ///
    /// # Cancel safety
    ///
    /// This method is cancel safe: if its future is dropped before it completes, no status is lost.
    pub async fn recv(&mut self) -> Status {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Status> {
        loop {
            let status = ready!(self.publisher.poll_next(self.key, cx));
            // Lost changes can leave two equal statuses side by side.
            if self.last.replace(status) != Some(status) {
                return Poll::Ready(status);
            }
        }
    }
}

impl Stream for StatusStream {
    type Item = Status;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Status>> {
        self.poll_recv(cx).map(Some)
    }
}

impl Drop for StatusStream {
    fn drop(&mut self) {
        self.publisher.remove_listener(self.key);
    }
}

impl fmt::Debug for StatusStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StatusStream").field("last", &self.last).finish_non_exhaustive()
    }
}

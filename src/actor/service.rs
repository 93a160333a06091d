//! A recipient as a `tower::Service`.

use std::mem;
use std::task::{Context, Poll};

use super::message::{Message, Recipient};
use crate::error::Error;
use crate::reply::Reply;

/// `poll_ready` waits its turn for a place in the mailbox and keeps it until `call` or drop, so a
/// ready service never answers [`Full`](crate::ErrorKind::Full). A clone starts without a place.
impl<M: Message> tower_service::Service<M> for Recipient<M> {
    type Response = M::Reply;
    type Error = Error;
    type Future = Reply<M::Reply>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.permit.poll(self.worker.core(), cx)
    }

    fn call(&mut self, message: M) -> Reply<M::Reply> {
        mem::take(&mut self.permit).fill(self.send(message))
    }
}

//! Channels between the nodes of one process.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::{Connection, Connector, Destination, Inbox, Outbox};
use crate::cluster::model::error::Result;
use crate::cluster::model::ids::Address;

type Nodes = Vec<(Address, UnboundedSender<Bytes>)>;

#[derive(Clone, Default)]
pub(crate) struct MemoryNetwork(Arc<Mutex<Nodes>>);

#[async_trait]
impl Connector for MemoryNetwork {
    fn name(&self) -> String {
        "a test's network".to_owned()
    }

    async fn connect(&self, _: i64, me: Address, _: Duration) -> Result<Connection> {
        let (sender, receiver) = unbounded_channel();
        self.0.lock().push((me, sender));
        Ok((Box::new(self.clone()), Box::new(receiver)))
    }
}

#[async_trait]
impl Outbox for MemoryNetwork {
    async fn send(&self, to: Destination, packet: Bytes) {
        self.0.lock().retain(|(address, node)| match to {
            Destination::One(other) if other != *address => true,
            _ => node.send(packet.clone()).is_ok(),
        });
    }

    fn max_packet(&self) -> usize {
        usize::MAX
    }
}

impl Inbox for UnboundedReceiver<Bytes> {
    fn poll_packet(&mut self, cx: &mut Context<'_>) -> Poll<Bytes> {
        match self.poll_recv(cx) {
            Poll::Ready(Some(packet)) => Poll::Ready(packet),
            _ => Poll::Pending,
        }
    }
}

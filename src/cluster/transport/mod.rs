//! What carries packets between processes. A transport may lose, delay, repeat and reorder them.
//! `nats` is the real one, and `memory` joins the nodes of a test.
//!
//! It may use `model`.

#[cfg(feature = "testing")]
pub(crate) mod memory;
#[cfg(feature = "nats")]
pub(crate) mod nats;
#[cfg(feature = "nats")]
mod nats_url;

use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

use super::model::error::Result;
use super::model::ids::Address;

#[derive(Clone, Copy)]
pub(crate) enum Destination {
    One(#[cfg_attr(not(any(feature = "nats", feature = "testing")), expect(dead_code))] Address),
    All,
}

/// A transport's settings.
#[async_trait]
pub(crate) trait Connector: Send + Sync {
    /// The processes of one cluster must all have the same name here. It holds no secret.
    fn name(&self) -> String;

    /// `cluster` is the random id in the store, which keeps two clusters apart.
    async fn connect(&self, cluster: i64, me: Address, lease: Duration) -> Result<Connection>;
}

pub(crate) type Connection = (Box<dyn Outbox>, Box<dyn Inbox>);

#[async_trait]
pub(crate) trait Outbox: Send + Sync {
    async fn send(&self, to: Destination, packet: Bytes);

    fn max_packet(&self) -> usize;

    /// What has lately gone wrong, for an error message.
    fn last_problem(&self) -> Option<String> {
        None
    }
}

pub(crate) trait Inbox: Send {
    /// Gives the packets for this process and those for all.
    fn poll_packet(&mut self, cx: &mut Context<'_>) -> Poll<Bytes>;
}

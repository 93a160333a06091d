//! Actors and what surrounds them, through the public API.

mod accounting;
#[path = "../common/mod.rs"]
mod common;
mod deferred;
mod examples;
mod feeds;
mod hooks;
mod insight;
mod messages;
#[cfg(feature = "metrics")]
mod metrics;
mod myself;
mod pool;
mod pool_order;
mod registry;
mod scale;
mod send_futures;
#[cfg(feature = "tower")]
mod service;
mod supervision;
mod support;
mod test_kit;
mod timers;
mod topics;
#[path = "../common/with_subscriber.rs"]
mod with_subscriber;

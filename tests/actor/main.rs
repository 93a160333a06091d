//! Actors and what surrounds them, through the public API. The layout follows `src/actor/`, and
//! `support` has the helpers.

#[path = "../common/mod.rs"]
mod common;
mod support;

mod causes;
mod deferred;
mod deferred_callers;
mod feed_ends;
mod feeds;
mod hooks;
mod messages;
mod myself;
mod observe;
mod pool;
mod registry;
mod scale;
mod send_futures;
#[cfg(feature = "tower")]
mod service;
mod shutdown;
mod started;
mod supervisor;
mod testing;
mod timer_order;
mod timers;
mod topics;
#[path = "../common/with_subscriber.rs"]
mod with_subscriber;

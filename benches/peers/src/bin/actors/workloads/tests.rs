//! The checks catch a contender that cheats.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use tracing::Id;

use super::{Load, ask, lifecycle, tell};
use crate::contenders::variants::InSpan;
use crate::contenders::{Ask, AskInSpan, Tell, contenders, tokio};
use crate::host::{Threads, Tokio};
use crate::meter::Nanos;
use crate::state::Sink;
use crate::subscriber;

contenders! {
    "fake", HandWritten, Tokio:
    /// Adds one too many, hands values to the sink as they are, and carries no spans.
    Cheat,
}

pub const LOAD: Load = Load { threads: Threads::One, callers: 4, count: 100 };

impl Ask for Cheat {
    type Handle = Arc<AtomicU64>;

    async fn spawn() -> Self::Handle {
        Arc::default()
    }

    async fn ask(total: &Self::Handle, n: u64) -> u64 {
        total.fetch_add(n + 1, Relaxed) + n + 1
    }

    async fn stop(_: Self::Handle) {}
}

impl AskInSpan for Cheat {
    async fn handler_span(_: &Self::Handle) -> Option<Id> {
        None
    }
}

impl Tell for Cheat {
    type Handle = Arc<Mutex<Sink>>;

    async fn spawn(sink: Sink) -> Self::Handle {
        Arc::new(Mutex::new(sink))
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.lock().unwrap().push(value);
    }
}

#[test]
#[should_panic(expected = "the replies do not add up")]
fn wrong_replies_fail_a_round_trip() {
    ask::round_trip::<Cheat, Nanos>(LOAD);
}

#[test]
#[should_panic(expected = "a new counter's reply is wrong")]
fn a_wrong_reply_fails_a_spawn() {
    lifecycle::spawn_ask_stop::<Cheat, Nanos>(LOAD);
}

#[test]
#[should_panic(expected = "the sink's values do not add up")]
fn skipped_stages_fail_the_pipeline() {
    tell::pipeline::<Cheat, Nanos>(LOAD);
}

#[test]
#[should_panic(expected = "the sink's values do not add up")]
fn a_bare_value_fails_as_a_block() {
    tell::blocks::<Cheat, Nanos>(LOAD);
}

#[test]
#[should_panic(expected = "the handler ran in the wrong span")]
fn a_lost_span_fails_an_ask() {
    subscriber::install();
    ask::round_trip_in_span::<Cheat, Nanos>(LOAD);
}

#[test]
#[should_panic(expected = "the handler ran in the wrong span")]
fn a_lost_span_fails_a_tell() {
    subscriber::install();
    tell::direct::<InSpan<tokio::AsyncSink>, Nanos>(LOAD);
}
